"""Exceptions by which a user function talks to the solver."""


class Undefined(Exception):
    """Raise in a callback where the functions have no value; the solver takes a shorter step."""


class Stop(Exception):
    """Raise in a callback to end the solve with INFO 71."""
