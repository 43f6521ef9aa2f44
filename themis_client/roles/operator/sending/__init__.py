"""From the queue to the chain: batches, folds, and turns among campaigns."""
