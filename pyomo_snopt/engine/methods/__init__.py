"""The iterative methods. Each runs as an attempt, and `strategy` decides which runs when."""
