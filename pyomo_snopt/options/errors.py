"""What can go wrong with an option."""

from pyomo_snopt.core.errors import OptionError as OptionError


class UnknownOption(OptionError):
    """A keyword names no option, or several."""


class SpecsWarning(UserWarning):
    """An option, or a line of a SPECS file, was skipped or read only in part."""
