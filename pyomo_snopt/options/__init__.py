"""SNOPT's options: one table of keywords, read from Python values, lines and SPECS files."""

from pyomo_snopt.options.errors import OptionError, SpecsWarning, UnknownOption
from pyomo_snopt.options.store import Options

__all__ = ["OptionError", "Options", "SpecsWarning", "UnknownOption"]
