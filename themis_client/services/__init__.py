"""The HTTP services of facilitators, validators and issuers, their clients, and unattended work."""
