"""The options that a user has set."""

from __future__ import annotations

import warnings
from typing import Any

from pyomo_snopt.core.info import Info
from pyomo_snopt.options import keywords, pyoptsparse, specs
from pyomo_snopt.options.errors import OptionError, SpecsWarning, UnknownOption
from pyomo_snopt.options.lines import Assignment, parse_line, parse_pair
from pyomo_snopt.options.table import DEFAULTS, OPTIONS, Option, Reach, Value

_INTERVAL_POWERS = {"Difference interval": 1 / 2, "Central difference interval": 1 / 3}

#: Values of word options that SNOPT has no phrase for; leaving them out gives its default.
_NOT_IN_SNOPT = {
    ("Hessian", "exact"),
    ("Hessian", "quasi-Newton"),
    ("Solution", "If optimal"),
    ("Suppress parameters", "No"),
    ("Scale print", "No"),
}


class Options:
    """Checked option values under their canonical keywords. What is not set has its default."""

    def __init__(self) -> None:
        self._values: dict[str, Value] = {}

    def __repr__(self) -> str:
        return f"Options({self._values})"

    def set(self, keyword: str, value: object = None, *, lenient: bool = False) -> tuple[str, ...]:
        """Set an option from a keyword and a value, or from a whole line; return the doubts.

        `lenient` lets a line through that SNOPT would take, such as one with words after its value,
        and leaves it to the caller to tell the user of the doubts.
        """
        _check_keyword(keyword)
        assignment, doubts = None, pyoptsparse.doubts_about(keyword, value)
        if doubts is None:
            is_line = value is None
            assignment = (
                parse_line(keyword, lenient=lenient) if is_line else parse_pair(keyword, value)
            )
            doubts = assignment.overlooked
        for doubt in () if lenient else doubts:
            warnings.warn(doubt, SpecsWarning, stacklevel=3)
        if assignment is not None:
            self._assign(assignment)
        return doubts

    def unset(self, *canonical_keywords: str) -> None:
        for keyword in canonical_keywords:
            self._values.pop(keyword, None)

    def set_time_left(self, seconds: float) -> None:
        """Set `Time limit`, where 0 would mean no limit and not that the time is up."""
        self.set("Time limit", max(seconds, 1e-9))

    def get(self, keyword: str) -> Any:
        """Return an option's value or default; for a phrase like "Maximize", whether it holds."""
        _check_keyword(keyword)
        if keyword not in OPTIONS:
            phrase = keywords.find(keyword)
            if phrase.option is DEFAULTS:
                return not self._values
            value = self.get(phrase.option.keyword)
            names_a_value = phrase.implied is not None and phrase.option.kind == "word"
            return value == phrase.implied if names_a_value else value
        if keyword in self._values:
            return self._values[keyword]
        if keyword in _INTERVAL_POWERS:
            return self.get("Function precision") ** _INTERVAL_POWERS[keyword]
        return OPTIONS[keyword].default

    def is_set(self, keyword: str) -> bool:
        canonical = keyword if keyword in OPTIONS else keywords.find(keyword).option.keyword
        return canonical in self._values

    def explicit(self) -> dict[str, Value]:
        """Return what the user has set, in the order of setting."""
        return dict(self._values)

    def copy(self) -> Options:
        twin = Options()
        twin._values = dict(self._values)
        return twin

    def for_library(self) -> list[tuple[str, int | float | None]]:
        """Return the phrases for snSet (with None), snSeti and snSetr that a library should get."""
        calls: list[tuple[str, int | float | None]] = []
        for keyword, value in self._values.items():
            option = OPTIONS[keyword]
            if value == "Feasible point" and keyword == "Sense":
                calls.append(("Feasible point", None))
            elif option.reach not in (Reach.SOLVER, Reach.SNOPT):
                continue
            elif not isinstance(value, str):
                calls.append((keyword, value))
            elif (keyword, value) not in _NOT_IN_SNOPT:
                calls.append((_snopt_phrase(option, value), None))
        return calls

    def read_specs(self, source: specs.Source, block: int | str | None = None) -> int:
        """Read one block of a SPECS file; return 101, or 107 if a keyword was unknown."""
        found, name = specs.load_block(source, block), specs.source_name(source)
        if found.began and not found.ended:
            _warn(f"{name}, line {found.began}: this Begin has no End; is the file cut short?")
        elif not found.lines and not found.began:
            _warn(f"{name}: found no options to read")
        return self.apply_block(found, name)

    def apply_block(self, block: specs.Block, source: str) -> int:
        """Set the options of a block, with a warning for each doubt. A bad value sets none."""
        assignments, doubts, info = [], [], Info.SPECS_READ
        for number, line in block.lines:
            where = f"{source}, line {number}"
            try:
                assignment = parse_line(line, lenient=True)
            except UnknownOption as error:
                doubts.append(f"{where}: {error}")
                info = Info.SPECS_UNKNOWN_KEYWORDS
                continue
            except OptionError as error:
                raise OptionError(f"{where}: {error}") from None
            is_path = assignment.option.kind == "file"
            if is_path and block.guessed_encoding and not str(assignment.value).isascii():
                raise OptionError(
                    f"{where}: the path {assignment.value!r} is in an unknown code page; "
                    "save the file as UTF-8"
                )
            doubts += [f"{where}: {note}" for note in assignment.overlooked]
            assignments.append(assignment)
        for doubt in doubts:
            _warn(doubt)
        for assignment in assignments:
            self._assign(assignment)
        return int(info)

    def _assign(self, assignment: Assignment) -> None:
        if assignment.option is not DEFAULTS:
            self.unset(assignment.option.keyword)
            if assignment.value is not None:
                self._values[assignment.option.keyword] = assignment.value
        elif assignment.value == "Yes":
            self._values.clear()


def _snopt_phrase(option: Option, value: str) -> str:
    if option.keyword != "Solution":  # SNOPT ignores "Solution print No".
        for phrase, implied in option.phrases.items():
            if implied == value:
                return phrase
    return f"{option.keyword} {value}"


def _warn(message: str) -> None:
    warnings.warn(message, SpecsWarning, stacklevel=5)


def _check_keyword(keyword: object) -> None:
    if not isinstance(keyword, str):
        raise OptionError(f"an option's keyword is a string, not {keyword!r}")
