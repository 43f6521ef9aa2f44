"""`themis wallet`."""
