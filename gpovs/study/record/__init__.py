"""Keeping the record: events, the ledger that they add up to, and the file that holds them."""
