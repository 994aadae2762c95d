"""Where things are in the first 500 entries of iw and rw.

SNOPT documents none of this, but its own examples and its public clients read and write certain
places, so those hold here what they hold there. What is ours keeps clear of them.
"""

from __future__ import annotations

from pyomo_snopt.options.table import OPTIONS

RESERVED = 500


def _at(*numbers: int) -> list[int]:
    """Fortran's subscripts, as programs write them, counted from 0."""
    return [number - 1 for number in numbers]


# In iw.
SPECS_UNIT, N, M, NEA = _at(11, 15, 16, 17)
NNJAC, NNOBJ, NNCON, NNL = _at(21, 22, 23, 24)
MINOR_COUNT, MAJOR_COUNT = _at(421, 422)
#: 1 if the Hessian's factor is in rw; its subscript and length there; the penalties' subscript.
HAS_FULL_HESSIAN, FACTOR_START, FACTOR_LENGTH, PENALTIES_START = _at(72, 391, 392, 304)

# In rw.
LARGEST_REAL, RUN_TIME = _at(8, 462)

#: A real option is in rw, and any other in iw.
_SNOPTS_OPTIONS = {
    "User real workspace": 2,
    "Total real workspace": 3,
    "User integer workspace": 4,
    "Total integer workspace": 5,
    "User character workspace": 6,
    "Total character workspace": 7,
    "Print file": 12,
    "Summary file": 13,
    "Derivative level": 70,
    "Infinite bound": 70,
    "Derivative option": 104,
    "Timing level": 182,
}

# Our own: the stamp is in both arrays, and the rest in iw.
SNJAC_STAMP, SNJAC_CONSTANTS, HOT_START_TICKET, STAMP = _at(495, 496, 497, 500)
OPENED_UNITS = _at(498, 499)
_free = (place for place in _at(*range(183, 391)) if place != PENALTIES_START)

OPTION_PLACES = {
    keyword: _SNOPTS_OPTIONS[keyword] - 1 if keyword in _SNOPTS_OPTIONS else next(_free)
    for keyword in OPTIONS
}
