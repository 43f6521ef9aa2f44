"""Getting a call mined exactly once."""
