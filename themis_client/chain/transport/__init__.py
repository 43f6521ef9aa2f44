"""JSON-RPC requests: retries, request ids, and a cache of their answers."""
