"""Errors that several layers raise."""


class OptionError(ValueError):
    """An option line, a value or a SPECS file cannot be used."""
