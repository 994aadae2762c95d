"""A Problem as a method sees it: evaluated, scaled and judged. Both backends use it."""
