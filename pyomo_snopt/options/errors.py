"""What can go wrong with an option."""


class OptionError(ValueError):
    """An option line, a value or a SPECS file cannot be used."""


class UnknownOption(OptionError):
    """A keyword names no option, or several."""


class SpecsWarning(UserWarning):
    """An option, or a line of a SPECS file, was skipped or read only in part."""
