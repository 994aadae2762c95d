"""The one linear system behind every step of the engine."""

from pyomo_snopt.linalg.factorizations.pattern import Curvature, Pattern
from pyomo_snopt.linalg.system import KKT, ROUGH

__all__ = ["KKT", "ROUGH", "Curvature", "Pattern"]
