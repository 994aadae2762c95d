"""A problem in units that follow its own sizes, as the engine and the optimality test see it."""
