"""How a solution moves with the model's Params, from the optimality conditions at that solution."""
