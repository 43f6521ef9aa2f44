"""What the commands share: options, secrets and output."""
