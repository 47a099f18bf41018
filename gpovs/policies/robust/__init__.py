"""The best worst case over scenarios."""
