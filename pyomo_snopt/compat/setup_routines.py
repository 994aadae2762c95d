"""The routines that come before a solve: snInit, snSet, snGet, snSpec, snMem and their kin."""

from __future__ import annotations

import re
from contextlib import suppress

from pyomo_snopt.compat import checks, hessian
from pyomo_snopt.compat.bridge import Refusal
from pyomo_snopt.compat.calls import Call
from pyomo_snopt.compat.places import OPENED_UNITS, RESERVED, SPECS_UNIT
from pyomo_snopt.compat.storage import UNSET, Storage
from pyomo_snopt.compat.units import STANDARD_OUTPUT
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.version import __version__
from pyomo_snopt.options import OptionError, UnknownOption, keywords, specs
from pyomo_snopt.options.lines import strip_comment
from pyomo_snopt.options.table import Value

#: pyOptSparse needs a version between "S N O P T" and "(". This one is that of the interface.
TITLE = "Not S N O P T 7.7.7 (compat)"
BANNER = (
    f"libsnopt7_compat {__version__}: the pyomo_snopt engine behind SNOPT7's "
    "interface. This is not SNOPT."
)
TITLE_LENGTH = 30

BAD_SPECS_UNIT, NO_BEGIN, NO_END, ENDRUN = 131, 132, 133, 134

# SNOPT reads no further than this, and says nothing. Here what it would misread is an error.
_LONGEST_OPTION = {"snSet": 72, "snSeti": 55, "snSetr": 55}
_LONG_NUMBER = re.compile(r"(?<![^\s=:,])[-+.\d][-+.\dEeDd]{16,}")
# In place of a keyword snGet takes a place, such as "iw 421" for the iteration count.
_PLACE = re.compile(r"\s*([ir]w)\s+(\d+)\s*", re.IGNORECASE)


def say(call: Call, units: list[int], message: str) -> None:
    for unit in dict.fromkeys(units):
        if unit > 0:
            call.units.write_line(unit, f" {message}")


def title(call: Call) -> None:
    call.give_text("title", TITLE, TITLE_LENGTH)


def init(call: Call) -> None:
    units = [call.integer("iPrint"), call.integer("iSumm")]
    Storage(call).initialize(*units)
    say(call, units, BANNER)


def init_by_name(call: Call) -> None:
    call.give(iPrint=0, iSumm=0)
    storage, units, failed = Storage(call), [], []
    for name in (call.text("printfile"), call.text("summaryfile")):
        if name.lower() == "screen":
            units.append(STANDARD_OUTPUT)
        else:
            units.append(call.units.create_on_free_unit(name) if name else 0)
            failed += [name] if name and not units[-1] else []
    storage.initialize(*units)
    storage.iw[OPENED_UNITS] = [0 if unit == STANDARD_OUTPUT else unit for unit in units]
    call.give(iPrint=units[0], iSumm=units[1])
    say(call, units, BANNER)
    if failed:
        raise Refusal(Info.INVALID_INPUT, f"cannot write to {' or '.join(failed)}")


def end(call: Call) -> None:
    storage = Storage.initialized(call)
    options = storage.options()
    opened = [int(unit) for unit in storage.iw[OPENED_UNITS] if unit > 0]
    for unit in opened:
        call.units.close(unit)
    for keyword in ("Print file", "Summary file"):
        if options.get(keyword) in opened:
            options.set(keyword, 0)
    storage.store(options)
    storage.iw[OPENED_UNITS] = 0


def set_option(call: Call) -> None:
    """snSet, snSeti and snSetr. As in SNOPT, a bad value is reported but is not an error."""
    storage, line = Storage.initialized(call), strip_comment(call.text("option"))
    if len(line) > (longest := _LONGEST_OPTION[call.routine]):
        raise Refusal(Info.INVALID_INPUT, f"{line!r} is longer than {longest} characters")
    if number := _LONG_NUMBER.search(line):
        raise Refusal(
            Info.INVALID_INPUT, f"SNOPT would cut {number.group()} to 16 characters; use snSetr"
        )
    if call.has("ivalue") or call.has("rvalue"):
        line += f" {call.integer('ivalue') if call.has('ivalue') else call.real('rvalue')!r}"
    if not line:
        return
    options, units = storage.options(), [call.integer("iPrint"), call.integer("iSumm")]
    try:
        doubts = options.set(line, lenient=True)
    except UnknownOption as error:
        raise Refusal(Info.INVALID_INPUT, str(error)) from None
    except OptionError as error:
        say(call, units, f"{call.routine}: {error}; the option is left as it was")
    else:
        storage.store(options)
        say(call, units[:1], f"    {line}")
        for doubt in doubts:
            say(call, units, f"{call.routine}: {doubt}")


def get_option(call: Call) -> None:
    """snGetc, snGeti and snGetr. What has neither a value nor a default reads as -11111."""
    keyword = call.text("option")
    value = _look_up(Storage.initialized(call), keyword)
    if call.has("cvalue"):
        call.give_text("cvalue", _as_text(value), 8)
        return
    if isinstance(value, str):
        option = keywords.find(keyword).option
        if option.kind != "word":
            raise Refusal(Info.INVALID_INPUT, f"{option.keyword!r} is not a number; use snGetc")
        value = value != "No" if "No" in option.choices else option.choices.index(value)
    number = UNSET if value is None else value
    if call.has("ivalue"):
        call.give(ivalue=int(max(1 - 2**31, min(number, 2**31 - 1))))
    else:
        call.give(rvalue=float(number))


def _look_up(storage: Storage, keyword: str) -> Value | None:
    if place := _PLACE.fullmatch(keyword):
        array, subscript = storage.iw if place[1].lower() == "iw" else storage.rw, int(place[2])
        checks.require(1 <= subscript <= RESERVED, f"{keyword!r} is not from 1 to {RESERVED}")
        return array.item(subscript - 1)
    try:
        return storage.options().get(keyword)
    except UnknownOption as error:
        raise Refusal(Info.INVALID_INPUT, str(error)) from None


def tell_whether_real(call: Call) -> None:
    with suppress(OptionError):
        call.give(is_real=keywords.find(call.text("option")).option.kind == "real")


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, int | float):
        spellings = (f"{value:.{digits}g}" for digits in range(8, 0, -1))
        return next(spelling for spelling in spellings if len(spelling) <= 8)
    return "" if value is None else str(value)


def read_specs(call: Call) -> None:
    """snSpec and snSpecF."""
    storage = Storage.initialized(call)
    if call.has("iSpecs"):
        storage.iw[SPECS_UNIT] = call.integer("iSpecs")
    block, source = _next_block(call)
    if block.endrun:
        raise Refusal(ENDRUN, f"{source} has Endrun before any options")
    if not block.began:
        raise Refusal(NO_BEGIN, f"{source} has no further Begin")
    if not block.ended:
        raise Refusal(NO_END, f"{source} ends before the End of its block")
    options, info = storage.options(), Info.SPECS_READ
    say(call, storage.units(), f"Begin {block.title}")
    for number, line in block.lines:
        try:
            doubts = options.set(line, lenient=True)
        except OptionError as error:
            doubts, info = (str(error),), Info.SPECS_UNKNOWN_KEYWORDS
        for doubt in doubts:
            say(call, storage.units(), f"{source}, line {number}: {doubt}")
    storage.store(options)
    call.give(INFO=info)


def _next_block(call: Call) -> tuple[specs.Block, str]:
    try:
        if call.has("specsfile"):
            path = call.text("specsfile")
            return specs.load_block(path, None), path
        unit = call.integer("iSpecs")
        if not 1 <= unit <= 99:
            raise Refusal(BAD_SPECS_UNIT, f"iSpecs is {unit}; it must be from 1 to 99")
        return specs.read_block(call.units.lines(unit)), f"unit {unit}"
    except OSError as error:
        raise Refusal(BAD_SPECS_UNIT, f"cannot read {error.filename}: {error.strerror}") from None
    except OptionError as error:
        raise Refusal(NO_END, str(error)) from None


def amounts(size: int, entries: int, nnObj: int = 0, negCon: int = 0) -> tuple[int, int]:
    """The integers and reals that a solve with `size` rows and columns demands.

    They are fewer than SNOPT's, and must never grow: programs have arrays of fixed length.
    """
    return 4 * size + entries, 8 * size + entries + 2 * nnObj + negCon


def amounts_a(call: Call) -> tuple[int, int]:
    n, nF, neA, neG = (call.integer(name) for name in ("n", "nF", "neA", "neG"))
    return amounts(nF + n, neA + neG, negCon=neG)


def amounts_b(call: Call, negCon: int) -> tuple[int, int]:
    m, n, neA, nnObj = (call.integer(name) for name in ("m", "n", "neA", "nnObj"))
    integers, reals = amounts(m + n, neA, nnObj, negCon)
    if call.needs_room_for_basis:
        reals += 2 * (neA * min(m, n) // max(n, 1))
    return integers, reals


def estimate_storage(call: Call) -> None:
    """snMemA and snMemB. They leave room for the Hessian, which a solve can do without."""
    storage = Storage.initialized(call)
    if call.routine == "snMemA":
        integers, reals = amounts_a(call)
        nnL = min(call.integer("n"), call.integer("neG"))
    else:
        integers, reals = amounts_b(call, call.integer("negCon"))
        nnL = max(call.integer("nnObj"), call.integer("nnJac"))
    storage.needs(integers, reals + hessian.factor_length(nnL, storage.options()))
    call.give(INFO=Info.MEMORY_ESTIMATED)
