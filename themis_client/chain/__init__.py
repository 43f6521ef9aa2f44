"""Access to an EVM chain. Import from the submodules: this package loads none of them."""
