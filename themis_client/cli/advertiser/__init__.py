"""`themis advertiser`."""
