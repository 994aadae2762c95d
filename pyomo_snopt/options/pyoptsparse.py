"""Keys in pyOptSparse's option dictionaries that steer that wrapper, and never reach SNOPT."""

from pyomo_snopt.options.errors import OptionError
from pyomo_snopt.options.keywords import split_words

#: What they ask for is a record of the solve, which does not alter it.
_RECORDS = (
    "Save major iteration variables",
    "Return work arrays",
    "Work arrays save file",
    "snSTOP arguments",
)
_STOP_FUNCTION = "snSTOP function handle"
_KEYS = {split_words(key): key for key in (*_RECORDS, _STOP_FUNCTION)}


def doubts_about(keyword: str, value: object) -> tuple[str, ...] | None:
    """Return what to tell a user who sets one of these keys, or None for any other keyword."""
    key = _KEYS.get(split_words(keyword))
    if key is None:
        return None
    if not value:
        return ()
    if key == _STOP_FUNCTION:
        raise OptionError(
            f"option {key!r} works only in pyOptSparse; Pyomo's solve takes callback="
        )
    return (f"option {key!r} works only in pyOptSparse, and was ignored",)
