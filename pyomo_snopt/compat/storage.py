"""The caller's cw, iw and rw: the options that live in them, and the storage that a solve claims.

All that lasts between calls is in the first 500 entries of iw and rw, so copying those copies the
options. Nothing lasts in cw, which f2py passes by copy. The engine's own storage is on the heap. A
solve still demands a little more, and overwrites it, so that a program that works here does not
fail with SNOPT for that reason.
"""

from __future__ import annotations

import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyomo_snopt.compat import places
from pyomo_snopt.compat.bridge import Refusal
from pyomo_snopt.compat.calls import Call
from pyomo_snopt.compat.places import OPTION_PLACES, RESERVED
from pyomo_snopt.compat.units import UnitStream
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.options import OptionError, Options
from pyomo_snopt.options.table import OPTIONS, Option, Value
from pyomo_snopt.reports.output import Output

#: Marks an option that is not set, and a derivative that a user's routine has not written.
UNSET = -11111

KINDS = ("character", "integer", "real")
TOTALS = tuple(f"Total {kind} workspace" for kind in KINDS)
USERS = tuple(f"User {kind} workspace" for kind in KINDS)
STREAMS = ("Print file", "Summary file")

_BLANKS: tuple[Any, ...] = (b" " * 8, UNSET, UNSET)
_STAMP = 7_000_007
_SCRIBBLES: tuple[Any, ...] = (b"????????", -77777, -7.7777e77)
_SHORTAGES = (Info.NEED_CHARACTER_STORAGE, Info.NEED_INTEGER_STORAGE, Info.NEED_REAL_STORAGE)

_interned: dict[int, Any] = {}


def interned(value: str | bytes) -> int:
    """A negative number that stands in iw for something too long to fit there, such as a path.

    It comes from the value, so that it means nothing else in a process that loads a saved iw.
    """
    number = -(2**30) - zlib.crc32(repr(value).encode()) // 4
    while _interned.setdefault(number, value) != value:
        number += 1
    return number


def recall(number: int) -> Any:
    """What `interned` was given, or None."""
    return _interned.get(int(number))


class Storage:
    def __init__(self, call: Call) -> None:
        self._call = call
        lengths = [call.integer(name) for name in ("lencw", "leniw", "lenrw")]
        if min(lengths) < RESERVED:
            raise Refusal(
                Info.WORKSPACE_TOO_SHORT,
                "lencw, leniw and lenrw are {}, {} and {}; each must be at least {}".format(
                    *lengths, RESERVED
                ),
            )
        self.iw, self.rw = call.integers("iw", lengths[1]), call.reals("rw", lengths[2])
        self._arrays: tuple[Any, ...] = (call.names("cw", lengths[0]), self.iw, self.rw)

    @classmethod
    def initialized(cls, call: Call) -> Storage:
        storage = cls(call)
        for name, array in (("iw", storage.iw), ("rw", storage.rw)):
            if array[places.STAMP] != _STAMP:
                raise Refusal(
                    Info.INVALID_INPUT,
                    f"{name} is not initialized: call snInit first, and copy the first "
                    f"{RESERVED} entries into any array that replaces it",
                )
        return storage

    def initialize(self, iPrint: int, iSumm: int) -> None:
        for array, blank in zip(self._arrays, _BLANKS):
            array[:RESERVED] = blank
        self.iw[places.STAMP] = self.rw[places.STAMP] = _STAMP
        self.iw[[places.SPECS_UNIT, places.MINOR_COUNT, places.MAJOR_COUNT]] = 0
        self.rw[[places.LARGEST_REAL, places.RUN_TIME]] = sys.float_info.max, 0.0
        values = (max(iPrint, 0), max(iSumm, 0), *map(len, self._arrays), *[RESERVED] * 3)
        self.iw[[OPTION_PLACES[keyword] for keyword in STREAMS + TOTALS + USERS]] = values

    def options(self) -> Options:
        """A program may have written any number into a place. As in SNOPT, a bad one is unset."""
        options, iw, rw = Options(), self.iw[:RESERVED].tolist(), self.rw[:RESERVED].tolist()
        for keyword, place in OPTION_PLACES.items():
            option = OPTIONS[keyword]
            code = (rw if option.kind == "real" else iw)[place]
            if code != UNSET and (value := _decode(option, code)) is not None:
                with suppress(OptionError):
                    options.set(keyword, value, lenient=True)
        return options

    def solver_options(self) -> Options:
        """The options without those that this class acts on."""
        options = self.options()
        units = (keyword for keyword in STREAMS if not isinstance(options.get(keyword), str))
        options.unset(*units, *TOTALS, *USERS)
        return options

    def store(self, options: Options) -> None:
        settings = options.explicit()
        for keyword, place in OPTION_PLACES.items():
            if keyword in settings:
                self._home(keyword)[place] = _encode(OPTIONS[keyword], settings[keyword])
            elif keyword not in STREAMS + TOTALS + USERS:  # "Defaults" leaves these.
                self._home(keyword)[place] = UNSET

    @contextmanager
    def showing_defaults(self) -> Iterator[None]:
        """During a solve the places that a user's routine may read hold the values in force."""
        options = self.options()
        is_partial = self._call.routine == "snOptA" and options.get("Derivative option") == 0
        defaults = {
            "Derivative level": 0 if is_partial else 3,
            "Derivative option": 1,
            **{keyword: OPTIONS[keyword].default for keyword in ("Infinite bound", "Timing level")},
        }
        unset = [keyword for keyword in defaults if not options.is_set(keyword)]
        for keyword in unset:
            self._home(keyword)[OPTION_PLACES[keyword]] = defaults[keyword]
        try:
            yield
        finally:
            for keyword in unset:
                self._home(keyword)[OPTION_PLACES[keyword]] = UNSET

    def units(self) -> list[int]:
        """The print and summary units; 0 or less where there is none."""
        return [self._integer(keyword) for keyword in STREAMS]

    def output(self) -> Output:
        iPrint, iSumm = units = self.units()
        streams = {unit: UnitStream(self._call.units, unit) for unit in units if unit > 0}
        return Output(streams.get(iPrint), streams.get(iSumm), self._call.routine.upper())

    def needs(self, integers: int, reals: int) -> list[int]:
        """Report and return the lengths that leave the solver this many entries."""
        amounts = zip(self._firsts(), (0, integers, reals))
        needs = [min(first + amount, 2**31 - 1) for first, amount in amounts]
        self._call.give(mincw=needs[0], miniw=needs[1], minrw=needs[2])
        return needs

    def claim(self, needs: list[int]) -> None:
        """Take the storage, or refuse. It is the Total options that say how much there is."""
        for kind, total, array, need, info in zip(KINDS, TOTALS, self._arrays, needs, _SHORTAGES):
            declared = self._integer(total)
            if min(declared, len(array)) < need:
                raise Refusal(
                    info,
                    f"the {kind} workspace needs {need} entries; its length is {len(array)} "
                    f"and '{total}' is {declared}",
                )
        for array, first, need, scribble in zip(self._arrays, self._firsts(), needs, _SCRIBBLES):
            array[first:need] = scribble

    def solver_reals(self) -> tuple[int, Vector]:
        """The part of rw that a solve may overwrite, and its first subscript in Fortran."""
        first = self._firsts()[2]
        return first + 1, self.rw[first : max(first, self._integer(TOTALS[2]))]

    def _firsts(self) -> list[int]:
        """Where the solver's part of each array starts, after the user's."""
        return [max(RESERVED, self._integer(keyword)) for keyword in USERS]

    def _integer(self, keyword: str) -> int:
        return int(self.iw[OPTION_PLACES[keyword]])

    def _home(self, keyword: str) -> Any:
        return self.rw if OPTIONS[keyword].kind == "real" else self.iw


def _encode(option: Option, value: Value) -> float:
    if isinstance(value, str):
        return option.choices.index(value) if option.kind == "word" else interned(value)
    return value if option.kind == "real" else max(1 - 2**31, min(value, 2**31 - 1))


def _decode(option: Option, code: int) -> Value | None:
    if option.kind == "word":
        return dict(enumerate(option.choices)).get(code)
    return recall(code) if option.kind in ("file", "text") and code < 0 else code
