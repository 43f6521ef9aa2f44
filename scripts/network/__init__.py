"""The parts of local_network.py."""
