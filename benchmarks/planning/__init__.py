"""The cheapest plan that meets service limits, and the trade-off between cost and service."""
