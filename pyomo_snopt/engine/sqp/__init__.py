"""Sequential quadratic programming: the major iteration and its subproblem."""
