"""What the methods share: their state, their measures of progress, and their constants."""
