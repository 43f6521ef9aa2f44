"""Typed handles on the contracts of every generation, and the files that name them."""
