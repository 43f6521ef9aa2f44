"""The issuer of tickets, and how it knows who is asking."""
