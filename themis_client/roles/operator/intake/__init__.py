"""Verifying the claims that come in, and applying the prices to them."""
