"""Creating a listing in every period, from a folder of proposals."""
