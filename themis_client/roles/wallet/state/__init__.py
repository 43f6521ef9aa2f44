"""What a wallet stores: the encrypted store, a typed record for each thing, and the upgrades."""
