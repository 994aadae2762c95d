"""The sparse SQP engine. It sees arrays and callbacks, and knows nothing of Pyomo."""

from pyomo_snopt.engine.driver import solve

__all__ = ["solve"]
