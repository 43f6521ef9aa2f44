"""The HTTP servers of facilitators, validators and issuers."""
