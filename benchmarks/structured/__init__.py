"""The race on rosters and stores whose structure is stated."""
