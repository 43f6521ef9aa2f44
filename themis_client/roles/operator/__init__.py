"""The facilitator, and the validator that can stand in for it."""
