"""Errors that several layers raise."""


class OptionError(ValueError):
    """An option line, a value or a SPECS file cannot be used."""


class LibraryError(RuntimeError):
    """The native backend cannot run. The message says why, and what to do."""
