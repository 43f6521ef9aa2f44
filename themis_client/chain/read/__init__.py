"""Reading blocks, state and logs from a node that may lag, prune or fail."""
