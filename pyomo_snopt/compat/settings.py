"""The routines that come before a solve: snInit, snSet, snGet, snSpec, snMem and their kin."""

from __future__ import annotations

import re

import pyomo_snopt
from pyomo_snopt.compat.bridge import REPLACE, STANDARD_OUTPUT, Call, Refusal
from pyomo_snopt.compat.storage import OPENED_UNITS, UNSET, Workspace
from pyomo_snopt.info import Info
from pyomo_snopt.options import OptionError, UnknownOption, keywords, specs
from pyomo_snopt.options.lines import strip_comment

TITLE = f"libsnopt7_compat {pyomo_snopt.__version__}"
BANNER = f"{TITLE}: the pyomo_snopt engine behind SNOPT7's interface. This is not SNOPT."
TITLE_LENGTH = 30

BAD_SPECS_UNIT, NO_BEGIN, NO_END, ENDRUN = 131, 132, 133, 134

# SNOPT reads no further than this, and says nothing. Here what it would misread is an error.
_LONGEST_OPTION = {"snSet": 72, "snSeti": 55, "snSetr": 55}
_LONG_NUMBER = re.compile(r"(?<![^\s=:,])[-+.\d][-+.\dEeDd]{16,}")


def say(call: Call, units: list[int], message: str) -> None:
    for unit in dict.fromkeys(units):
        if unit > 0:
            call.units.write_line(unit, f" {message}")


def title(call: Call) -> None:
    call.give_text("title", TITLE, TITLE_LENGTH)


def init(call: Call) -> None:
    units = [call.integer("iPrint"), call.integer("iSumm")]
    Workspace(call).initialize(*units)
    say(call, units, BANNER)


def init_by_name(call: Call) -> None:
    call.give(iPrint=0, iSumm=0)
    workspace, units, failed = Workspace(call), [], []
    for name in (call.text("printfile"), call.text("summaryfile")):
        if name.lower() == "screen":
            units.append(STANDARD_OUTPUT)
        else:
            units.append(call.units.open_free(name, REPLACE) if name else 0)
            failed += [name] if name and not units[-1] else []
    workspace.initialize(*units)
    workspace.iw[OPENED_UNITS] = [0 if unit == STANDARD_OUTPUT else unit for unit in units]
    call.give(iPrint=units[0], iSumm=units[1])
    say(call, units, BANNER)
    if failed:
        raise Refusal(Info.INVALID_INPUT, f"cannot write to {' or '.join(failed)}")


def end(call: Call) -> None:
    workspace = Workspace.initialized(call)
    options = workspace.options()
    opened = [int(unit) for unit in workspace.iw[OPENED_UNITS] if unit > 0]
    for unit in opened:
        call.units.close(unit)
    for keyword in ("Print file", "Summary file"):
        if options.get(keyword) in opened:
            options.set(keyword, 0)
    workspace.store(options)
    workspace.iw[OPENED_UNITS] = 0


def set_option(call: Call) -> None:
    """snSet, snSeti and snSetr. As in SNOPT, a bad value is reported but is not an error."""
    workspace, line = Workspace.initialized(call), strip_comment(call.text("option"))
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
    options, units = workspace.options(), [call.integer("iPrint"), call.integer("iSumm")]
    try:
        options.set(line, lenient=True)
    except UnknownOption as error:
        raise Refusal(Info.INVALID_INPUT, str(error)) from None
    except OptionError as error:
        say(call, units, f"{call.routine}: {error}; the option is left as it was")
    else:
        workspace.store(options)
        say(call, units[:1], f"    {line}")


def get_option(call: Call) -> None:
    """snGetc, snGeti and snGetr. What has neither a value nor a default reads as -11111."""
    keyword = call.text("option")
    try:
        option = keywords.find(keyword).option
    except UnknownOption as error:
        raise Refusal(Info.INVALID_INPUT, str(error)) from None
    value = Workspace.initialized(call).options().get(keyword)
    if call.has("cvalue"):
        call.give_text("cvalue", _as_text(value), 8)
        return
    if isinstance(value, str):
        if option.kind != "word":
            raise Refusal(Info.INVALID_INPUT, f"{option.keyword!r} is not a number; use snGetc")
        value = value != "No" if "No" in option.choices else option.choices.index(value)
    number = UNSET if value is None else value
    if call.has("ivalue"):
        call.give(ivalue=int(max(1 - 2**31, min(number, 2**31 - 1))))
    else:
        call.give(rvalue=float(number))


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, int | float):
        spellings = (f"{value:.{digits}g}" for digits in range(8, 0, -1))
        return next(spelling for spelling in spellings if len(spelling) <= 8)
    return "" if value is None else str(value)


def read_specs(call: Call) -> None:
    """snSpec and snSpecF."""
    workspace = Workspace.initialized(call)
    block, source = _next_block(call)
    if block.endrun:
        raise Refusal(ENDRUN, f"{source} has Endrun before any options")
    if not block.began:
        raise Refusal(NO_BEGIN, f"{source} has no further Begin")
    if not block.ended:
        raise Refusal(NO_END, f"{source} ends before the End of its block")
    options, info = workspace.options(), Info.SPECS_READ
    say(call, workspace.units(), f"Begin {block.title}")
    for number, line in block.lines:
        try:
            options.set(line, lenient=True)
        except OptionError as error:
            say(call, workspace.units(), f"{source}, line {number}: {error}")
            info = Info.SPECS_UNKNOWN_KEYWORDS
    workspace.store(options)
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


def storage_a(call: Call, workspace: Workspace) -> list[int]:
    n, nF, neA, neG = (call.integer(name) for name in ("n", "nF", "neA", "neG"))
    return workspace.needs(n + nF, neA + neG, negCon=neG)


def storage_b(call: Call, workspace: Workspace, negCon: int) -> list[int]:
    m, n, neA, nnObj = (call.integer(name) for name in ("m", "n", "neA", "nnObj"))
    return workspace.needs(m + n, neA, nnObj, negCon)


def estimate_storage(call: Call) -> None:
    """snMemA and snMemB."""
    workspace = Workspace.initialized(call)
    if call.routine == "snMemA":
        storage_a(call, workspace)
    else:
        storage_b(call, workspace, call.integer("negCon"))
    call.give(INFO=Info.MEMORY_ESTIMATED)
