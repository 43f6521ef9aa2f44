"""What `themis devnet` runs: a development chain and every role, in one process."""
