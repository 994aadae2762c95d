"""The problem as the methods see it: reduced, scaled and minimized, and the way back."""
