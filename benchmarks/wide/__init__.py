"""The race on 6 to 56 decisions."""
