"""The wallet's money: finding its notes in a vault, and paying with them."""
