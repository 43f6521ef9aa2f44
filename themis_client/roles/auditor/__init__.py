"""The auditor: holds no secret, and repeats from chain data all that the contracts checked."""
