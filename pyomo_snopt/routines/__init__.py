"""The routines of SNOPT7, from Python."""

from pyomo_snopt.routines.jacobian import Jacobian
from pyomo_snopt.routines.results import ResultA, ResultB
from pyomo_snopt.routines.snopt import Snopt

__all__ = ["Jacobian", "ResultA", "ResultB", "Snopt"]
