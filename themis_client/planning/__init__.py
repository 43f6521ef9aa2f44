"""From advertisers' orders to a campaign's shape and cost, without a chain."""
