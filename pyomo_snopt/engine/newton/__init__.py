"""Newton's method for square systems: as many equations as free variables."""
