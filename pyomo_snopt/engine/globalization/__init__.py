"""How far to go along a step, and whether to accept the point that it reaches."""
