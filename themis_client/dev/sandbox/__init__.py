"""Every role in one process, on development chains: behind `themis run` and the pytest plugin."""
