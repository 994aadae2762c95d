"""SNOPT's three kinds of basis file, as text: New and Old basis, Punch and Insert, Dump and Load.

docs/files.md gives the layouts. Files are written in SNOPT's columns, and read by blanks wherever
that is unambiguous, so that they survive an editor.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.problem import AT_LOWER, AT_UPPER, BASIC, SUPERBASIC, Indices, Problem, Vector
from pyomo_snopt.reports.names import generated_name, short_names, short_title

_STATES_PER_LINE = 80
_KEYS = {AT_LOWER: "LL", AT_UPPER: "UL", SUPERBASIC: "SB", BASIC: "BS"}
_STATES = {key: state for state, key in _KEYS.items()}
_SIZES = re.compile(r"\bM=\s*(\d+)\s*N=\s*(\d+)")
#: Fortran drops the E from an exponent of three digits.
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ED]([+-]?\d+)|([+-]\d{3}))?", re.I)
_OBJECTIVE = re.compile(r"\bITN.*\bOBJ\s*(\S+)\s*$")
#: Says that the positions do not depend on which variables are fixed. See former_order.py.
_ORDER_MARK = "UNFIXED"

Lines = Iterator[tuple[int, str]]


class BasisFileError(ValueError):
    """A basis file is damaged, or belongs to another problem."""


@dataclass(eq=False)
class Basis:
    """States and values of the variables and rows. A value that a file leaves out is NaN."""

    hs: Indices
    x: Vector
    #: The objective at x, if the file states it.
    objective: float = math.nan
    #: The file goes by position, and lacks the mark of today's order.
    may_have_former_order: bool = False


@dataclass(frozen=True)
class Progress:
    """What the first line of a New basis file says about the run."""

    iterations: int
    status: str
    nInf: int
    objective: float


def format_new_basis(problem: Problem, basis: Basis, progress: Progress) -> str:
    hs, x, n = basis.hs, basis.x, problem.n
    superbasic = hs == SUPERBASIC
    objective = progress.objective if math.isfinite(progress.objective) else 0.0
    mark = _ORDER_MARK if problem.former_positions else ""
    lines = [
        f"{short_title(problem):<8}  ITN{progress.iterations:8d}    {progress.status:<12}"
        f"  NINF{progress.nInf:7d}      OBJ{objective:21.12E}",
        f"OBJ={'':9}RHS={'':9}RNG={'':9}BND={mark:9}"
        f"M={problem.m:7d} N={n:7d} SB={np.count_nonzero(superbasic):5d}",
    ]
    digits = (hs + ord("0")).astype(np.uint8).tobytes().decode()
    lines += [digits[k : k + _STATES_PER_LINE] for k in range(0, hs.size, _STATES_PER_LINE)]
    # SNOPT leaves out the linear basic variables; with them a restart needs no factorization.
    listed = (x != np.where(hs == AT_UPPER, problem.upper, problem.lower)) | (hs == BASIC)
    listed[: problem.nnJac] = True
    listed[n:] = False
    order = np.concatenate([np.flatnonzero(superbasic), np.flatnonzero(listed & ~superbasic)])
    order = order[np.isfinite(x[order])]
    lines += [f"{j + 1:8d}{value:24.14E}" for j, value in zip(order, x[order], strict=True)]
    return "\n".join([*lines, f"{0:8d}", ""])


def parse_old_basis(text: Iterable[str], problem: Problem) -> Basis:
    lines, total = _filled(text), problem.n + problem.m
    objective, is_marked = _read_header(lines, problem)
    digits = ""
    while len(digits) < total:
        number, line = _next(lines, f"after {len(digits)} of its {total} states")
        if not re.fullmatch("[0-3]+", line.strip()):
            raise BasisFileError(
                f"line {number} should hold states, each a digit from 0 to 3, "
                f"but reads {_excerpt(line)} after {len(digits)} of {total}"
            )
        digits += line.strip()
    if len(digits) > total:
        raise BasisFileError(f"line {number} ends with state {len(digits)}, but m + n is {total}")
    hs = np.frombuffer(digits.encode(), dtype=np.uint8).astype(np.int32) - ord("0")
    if (basics := np.count_nonzero(hs == BASIC)) != problem.m:
        raise BasisFileError(f"its states mark {basics} basic variables, but m is {problem.m}")
    x = np.full(total, np.nan)
    while True:
        number, line = _next(lines, "before the line with 0 that closes its values")
        index, *value = line.split()
        if index == "0":
            return Basis(hs, x, objective, not is_marked)
        if not (index.isdecimal() and 1 <= int(index) <= total and len(value) == 1):
            raise BasisFileError(
                f"line {number} should hold an index from 1 to {total} and a value, "
                f"but reads {_excerpt(line)}"
            )
        x[int(index) - 1] = _real(value[0], number)


def _read_header(lines: Lines, problem: Problem) -> tuple[float, bool]:
    """Check that the file is this problem's. Return its objective, and whether it has the mark."""
    title, objective = "", math.nan
    for _, line in lines:
        if sizes := _SIZES.search(line):
            break
        if "ITN" in line:
            title = line[: line.rindex("ITN")].strip()
            if stated := _OBJECTIVE.search(line):
                objective = _number(stated[1])
        elif line.startswith("NAME"):
            raise BasisFileError("it is a Punch or Dump file; give it as Insert file or Load file")
    else:
        raise BasisFileError("it has no header line with M= and N=, so it is not a basis file")
    m, n = map(int, sizes.groups())
    if (m, n) != (problem.m, problem.n):
        raise BasisFileError(
            f"it is for another problem{f', {title!r},' if title else ''} with {m} rows and "
            f"{n} variables; this one has {problem.m} and {problem.n}"
        )
    _check_title(title, problem)
    return objective, _ORDER_MARK in line


def _check_title(title: str, problem: Problem) -> None:
    own = short_title(problem)
    # Pyomo calls every model that has no name "unknown".
    if {title, own}.isdisjoint({"", "unknown"}) and title.lower().split() != own.lower().split():
        raise BasisFileError(
            f"it is for another problem, {title!r}; this one is {own!r} "
            "(to share a file, give both problems the same name)"
        )


def _record(key: str, name: str, other: str, value: float) -> str:
    return f" {key} {name:<8}  {other:<8}  {value if math.isfinite(value) else 0.0:12.5E}"


def _named_file(problem: Problem, kind: str, records: list[str]) -> str:
    if problem.former_positions and _goes_by_position(problem):
        records = [f"* {_ORDER_MARK}", *records]
    return "\n".join([f"NAME{'':10}{short_title(problem):<8}{kind:>14}", *records, "ENDATA", ""])


def _goes_by_position(problem: Problem) -> bool:
    return short_names(problem)[0] == generated_name(0, problem.n)


def format_punch(problem: Problem, basis: Basis) -> str:
    """Pair each basic column with a row that is not basic, as an MPS basis does."""
    names, hs, x, n = short_names(problem), basis.hs, basis.x, problem.n
    displaced = iter(n + np.flatnonzero(hs[n:] != BASIC))
    records = []
    for j in range(n):
        if hs[j] == BASIC:
            row = next(displaced)
            records.append(
                _record("XU" if hs[row] == AT_UPPER else "XL", names[j], names[row], x[j])
            )
        elif hs[j] != AT_LOWER or x[j] != problem.lower[j]:
            records.append(_record(_KEYS[hs[j]], names[j], "", x[j]))
    records += [_record("SB", names[j], "", x[j]) for j in n + np.flatnonzero(hs[n:] == SUPERBASIC)]
    return _named_file(problem, "PUNCH/INSERT", records)


def format_dump(problem: Problem, basis: Basis) -> str:
    states = zip(short_names(problem), basis.hs, basis.x, strict=True)
    records = [_record(_KEYS[state], name, "", value) for name, state, value in states]
    return _named_file(problem, "DUMP/LOAD", records)


def parse_named(text: Iterable[str], problem: Problem) -> Basis:
    """Read an Insert or Load file. Columns that it leaves out are nonbasic, and rows basic."""
    n, total = problem.n, problem.n + problem.m
    index_of = {generated_name(j, n).replace(" ", ""): j for j in range(total)}
    index_of |= {name.replace(" ", ""): j for j, name in enumerate(short_names(problem))}
    basis = Basis(np.where(np.arange(total) < n, AT_LOWER, BASIC), np.full(total, np.nan))
    basis.may_have_former_order = bool(problem.former_positions) and _goes_by_position(problem)
    lines = _filled(text)
    for _, line in lines:
        if line.split()[0].upper() == "NAME":
            _check_title(re.sub("PUNCH/INSERT|DUMP/LOAD", "", line.strip()[4:]).strip(), problem)
            break
        if _SIZES.search(line):
            raise BasisFileError("it is a New basis file; give it as Old basis file")
    else:
        raise BasisFileError("it has no NAME line, so it is not a Punch or Dump file")
    number, line = _next(lines, "before ENDATA")
    while line.split()[0].upper() != "ENDATA":
        # Read ahead, so that a truncated file is reported as such and not as a bad last line.
        following = _next(lines, "before ENDATA")
        key, *fields = line.split()
        if not key.startswith("*"):
            _read_record(key.upper(), fields, number, index_of, basis)
        elif _ORDER_MARK in fields:
            basis.may_have_former_order = False
        number, line = following
    return basis


def _read_record(
    key: str, fields: list[str], number: int, index_of: dict[str, int], basis: Basis
) -> None:
    if key not in (*_STATES, "XL", "XU"):
        raise BasisFileError(
            f"line {number} starts with {_excerpt(key)}, not with LL, UL, BS, SB, XL or XU"
        )
    j = _take_name(fields, number, index_of)
    if key in _STATES:
        basis.hs[j] = _STATES[key]
    else:
        basis.hs[_take_name(fields, number, index_of)] = AT_UPPER if key == "XU" else AT_LOWER
        basis.hs[j] = BASIC
    if len(fields) > 1:
        raise BasisFileError(f"line {number} ends with {_excerpt(' '.join(fields))}, not one value")
    if fields:
        basis.x[j] = _real(fields[0], number)


def _take_name(fields: list[str], number: int, index_of: dict[str, int]) -> int:
    """Remove a name from the front of `fields`. It may hold blanks, as generated names do."""
    for count in range(min(len(fields), 4), 0, -1):
        j = index_of.get("".join(fields[:count]))
        if j is not None:
            del fields[:count]
            return j
    raise BasisFileError(
        f"line {number} names no variable or row of this problem: {_excerpt(' '.join(fields))}"
    )


def _filled(text: Iterable[str]) -> Lines:
    return ((number, line) for number, line in enumerate(text, start=1) if line.strip())


def _next(lines: Lines, position: str) -> tuple[int, str]:
    for numbered in lines:
        return numbered
    raise BasisFileError(f"it is cut short {position}")


def _number(text: str) -> float:
    match = _REAL.fullmatch(text)
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan


def _real(text: str, number: int) -> float:
    if not math.isfinite(value := _number(text)):
        raise BasisFileError(f"line {number} has {_excerpt(text)} where a number should be")
    return value


def _excerpt(text: str) -> str:
    return repr(text.strip()[:40])
