"""THEMIS: private ad rewards with verifiable reports, on any EVM chain."""
