"""One class a role. Each holds its own secrets alone, and learns the rest from the chain."""
