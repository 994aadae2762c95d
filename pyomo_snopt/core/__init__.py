"""What every layer shares: Problem and Solution, INFO codes, errors and small helpers."""
