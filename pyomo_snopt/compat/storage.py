"""The caller's cw, iw and rw: the options that live in them, and the storage that a solve claims.

As in SNOPT, all that lasts between calls is in the first 500 entries of each array, so copying
those copies the options. The engine's own storage is on the heap. A solve still demands a little
more, and overwrites it, so that a program that works here does not fail with SNOPT for that reason.
"""

from __future__ import annotations

from typing import Any

from pyomo_snopt.compat.bridge import Call, Refusal, UnitStream
from pyomo_snopt.info import Info
from pyomo_snopt.options import Options
from pyomo_snopt.options.table import OPTIONS, Option, Value
from pyomo_snopt.reports.output import Output

RESERVED = 500
#: Marks an option that is not set, and a derivative that a user's routine has not written.
UNSET = -11111

KINDS = ("character", "integer", "real")
TOTALS = tuple(f"Total {kind} workspace" for kind in KINDS)
STREAMS = ("Print file", "Summary file")

# Places in iw, counting from 0. The iteration counts are where SNOPT's clients look for them.
OPENED_UNITS = slice(1, 3)
SNJAC_STAMP, SNJAC_CONSTANTS, HOT_START_TICKET = 3, 4, 5
MINOR_COUNT, MAJOR_COUNT = 420, 421
#: In rw.
RUN_TIME = 461
_FIRST_OPTION = 50

_BLANKS: tuple[Any, ...] = (b" " * 8, UNSET, UNSET)
_STAMPS: tuple[Any, ...] = (b"snInit  ", 7_000_007, 7.000007)
_SCRIBBLES: tuple[Any, ...] = (b"????????", -77777, -7.7777e77)
_SHORTAGES = (Info.NEED_CHARACTER_STORAGE, Info.NEED_INTEGER_STORAGE, Info.NEED_REAL_STORAGE)
_SLOTS = {keyword: _FIRST_OPTION + k for k, keyword in enumerate(OPTIONS)}

_interned: list[Any] = []


def interned(value: str | bytes) -> int:
    """A number that stands in iw for something too long to fit there, such as a path."""
    if value not in _interned:
        _interned.append(value)
    return _interned.index(value)


def recall(number: int) -> Any:
    return _interned[number]


class Workspace:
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
    def initialized(cls, call: Call) -> Workspace:
        workspace = cls(call)
        for name, array, stamp in zip(("cw", "iw", "rw"), workspace._arrays, _STAMPS):
            if array[0] != stamp:
                raise Refusal(
                    Info.INVALID_INPUT,
                    f"{name} is not initialized: call snInit first, and copy the first "
                    f"{RESERVED} entries into any array that replaces it",
                )
        return workspace

    def initialize(self, iPrint: int, iSumm: int) -> None:
        for array, blank, stamp in zip(self._arrays, _BLANKS, _STAMPS):
            array[:RESERVED] = blank
            array[0] = stamp
        options = Options()
        for keyword, value in zip(STREAMS + TOTALS, (iPrint, iSumm, *map(len, self._arrays))):
            options.set(keyword, max(value, 0))
        self.store(options)

    def options(self) -> Options:
        options = Options()
        for keyword, value in self._settings().items():
            options.set(keyword, value)
        return options

    def solver_options(self) -> Options:
        """The options without those that this class acts on."""
        options = Options()
        for keyword, value in self._settings().items():
            is_unit = keyword in STREAMS and isinstance(value, int)
            if not is_unit and not keyword.endswith(" workspace"):
                options.set(keyword, value)
        return options

    def store(self, options: Options) -> None:
        settings = options.explicit()
        for keyword, slot in _SLOTS.items():
            array = self.rw if OPTIONS[keyword].kind == "real" else self.iw
            if keyword in settings:
                array[slot] = _encode(OPTIONS[keyword], settings[keyword])
            elif keyword not in STREAMS + TOTALS:  # "Defaults" leaves these.
                array[slot] = UNSET

    def units(self) -> list[int]:
        """The print and summary units; 0 or less where there is none."""
        return [int(self.iw[_SLOTS[keyword]]) for keyword in STREAMS]

    def output(self) -> Output:
        iPrint, iSumm = units = self.units()
        streams = {unit: UnitStream(self._call.units, unit) for unit in units if unit > 0}
        return Output(streams.get(iPrint), streams.get(iSumm), self._call.routine.upper())

    def needs(self, size: int, entries: int, nnObj: int = 0, negCon: int = 0) -> list[int]:
        """Report and return the storage for `size` rows and columns. It is below SNOPT's."""
        amounts = (0, 4 * size + entries, 8 * size + entries + 2 * nnObj + negCon)
        needs = [min(first + amount, 2**31 - 1) for first, amount in zip(self._firsts(), amounts)]
        self._call.give(mincw=needs[0], miniw=needs[1], minrw=needs[2])
        return needs

    def claim(self, needs: list[int]) -> None:
        """Take the storage, or refuse. It is the Total options that say how much there is."""
        for kind, total, array, need, info in zip(KINDS, TOTALS, self._arrays, needs, _SHORTAGES):
            declared = int(self.iw[_SLOTS[total]])
            if min(declared, len(array)) < need:
                raise Refusal(
                    info,
                    f"the {kind} workspace needs {need} entries; its length is {len(array)} "
                    f"and '{total}' is {declared}",
                )
        for array, first, need, scribble in zip(self._arrays, self._firsts(), needs, _SCRIBBLES):
            array[first:need] = scribble

    def _firsts(self) -> list[int]:
        """Where the solver's part of each array starts, after the user's."""
        return [max(RESERVED, int(self.iw[_SLOTS[f"User {kind} workspace"]])) for kind in KINDS]

    def _settings(self) -> dict[str, Value]:
        iw, rw = self.iw[:RESERVED].tolist(), self.rw[:RESERVED].tolist()
        stored = {
            keyword: (rw if OPTIONS[keyword].kind == "real" else iw)[slot]
            for keyword, slot in _SLOTS.items()
        }
        return {key: _decode(OPTIONS[key], code) for key, code in stored.items() if code != UNSET}


def _encode(option: Option, value: Value) -> float:
    if not isinstance(value, str):
        return value
    if option.kind == "word":
        return option.choices.index(value)
    return -1 - interned(value)


def _decode(option: Option, code: int) -> Value:
    if option.kind == "word":
        return option.choices[code]
    return recall(-1 - code) if option.kind in ("file", "text") and code < 0 else code
