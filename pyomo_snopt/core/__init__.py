"""What every layer shares: Problem and Solution, settings, INFO codes, signals, array helpers."""
