"""The user's program or script as a simulator."""
