"""What one transaction can hold."""

MAX_TRANSACTION_GAS = 16_777_216  # EIP-7825
MAX_TRANSACTION_BYTES = 131_072  # geth's transaction pool
