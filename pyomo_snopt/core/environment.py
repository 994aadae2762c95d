"""The environment variables that choose a backend."""

BACKEND_VARIABLE = "PYOMO_SNOPT_BACKEND"
LIBRARY_VARIABLE = "PYOMO_SNOPT_LIBRARY"
