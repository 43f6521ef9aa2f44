"""The measurements behind scripts/benchmark.py. Each returns tables of figures."""
