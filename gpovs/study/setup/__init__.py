"""What defines a study: its arguments and their defaults, or the file that it is opened from."""
