"""A user's wallet: its storage, its claims and its notes."""
