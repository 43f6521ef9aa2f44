"""For development and tests: chains, a sandbox of every role, and `themis devnet`."""
