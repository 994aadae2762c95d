"""SNOPT for Pyomo."""
