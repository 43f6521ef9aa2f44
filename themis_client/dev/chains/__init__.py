"""Chains for development: Anvil, and one embedded in this process."""
