"""What the roles share: messages, statements, policies, notes, tickets, bills and settings."""
