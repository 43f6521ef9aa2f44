"""From recorded counts to a claim on chain, and the reward that it holds."""
