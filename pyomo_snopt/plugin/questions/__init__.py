"""Questions about a solution as Pyomo users ask them: solver methods, and sIPOPT's Suffixes."""
