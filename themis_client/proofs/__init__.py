"""One statement a file, prover and verifier together. Mirrors contracts/proofs.

Provers take their randomness as an argument and do not check their witness, so that test vectors
are reproducible and tests can play a dishonest prover. Verifiers raise; they never return False.
"""
