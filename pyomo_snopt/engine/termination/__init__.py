"""Reasons to stop other than optimality, and reasons not to stop at a stationary point."""
