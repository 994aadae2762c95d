"""Options as Pyomo scripts write them (SNOPT's, Ipopt's and AMPL's) in SNOPT's own keywords."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_snopt.options import OptionError, Options, UnknownOption, keywords
from pyomo_snopt.plugin.arguments.request import OWN_KEYWORDS, Request
from pyomo_snopt.plugin.ipopt_options import option_file, tuning
from pyomo_snopt.plugin.ipopt_options.acting import NAMES, ONCE_IGNORED, IpoptOptions

#: These describe a problem that SNOPT reads from an MPS file. A Pyomo model describes itself.
_MPS_DATA = ("MPS file", "Objective", "RHS", "Ranges", "Bounds", "Lower bound", "Upper bound")

#: Ipopt's executable has a second name for these. SNOPT's has an `outlev` of another meaning.
_IPOPTS_SYNONYMS = {"maxit": "max_iter", "outlev": "print_level"}


@dataclass
class Translation:
    options: Options = field(default_factory=Options)
    ipopt: IpoptOptions = field(default_factory=IpoptOptions)
    #: For Pyomo's logger.
    warnings: list[str] = field(default_factory=list)
    #: For the head of the solver's log.
    notes: list[str] = field(default_factory=list)

    @property
    def outlev(self) -> int:
        """From 3 up, AMPL's outlev turns the log into a print file; 4 adds the solution."""
        return int(self.options.get("outlev") or 0)


def translate(request: Request) -> Translation:
    """Return the request's SPECS file with its options laid over it, and Ipopt's file over both."""
    translation = Translation()
    options = translation.options
    if request.specs is not None:
        options.read_specs(request.specs)
    if request.as_ipopt:
        translation.notes.append("Ipopt was asked for, and pyomo_snopt runs in its place.")
    places = _add_option_file(request, translation)
    ignored = []
    for name, (key, value) in _latest(request).items():
        try:
            if request.sipopt is not None and name in tuning.OF_SIPOPT:
                request.sipopt[name] = value
            elif name in NAMES:
                _set_ipopts(translation, name, key, value, request.as_ipopt)
            elif tuning.only_tunes(name):
                ignored.append(key)
            else:
                _set_snopts(options, key, _outlev(value) if name == "outlev" else value)
        except OptionError as error:
            raise type(error)(f"{places[name]}: {error}" if name in places else error) from None
    translation.warnings += translation.ipopt.finish(options, request.as_ipopt)
    for keyword in options.explicit():
        if reason := _why_inapplicable(keyword, options):
            translation.warnings.append(f"The {reason}. It is ignored.")
            options.unset(keyword)
    _apply_ampls_keys(translation)
    if request.relax_integrality is not None:
        options.set("Relax integers", request.relax_integrality)
    elif request.as_ipopt and not options.is_set("Relax integers"):
        options.set("Relax integers", True)
    if ignored:
        # Libraries send these with every solve, and their users can do nothing about it.
        told = translation.notes if request.as_ipopt else translation.warnings
        told.append(f"These options of Ipopt's have no effect on snopt: {', '.join(ignored)}.")
    return translation


def _latest(request: Request) -> dict[str, tuple[str, Any]]:
    latest: dict[str, tuple[str, Any]] = {}
    for key, value in request.options:
        name = key.strip().removeprefix("OF_").lower()
        if request.as_ipopt or name != "outlev":
            name = _IPOPTS_SYNONYMS.get(name, name)
        latest.pop(name, None)
        latest[name] = key, value
    return latest


def _add_option_file(request: Request, translation: Translation) -> dict[str, str]:
    """Give Ipopt's option file the last word, as Ipopt does; return where each option stands."""
    # Pyomo writes the OF_ options to an option file of its own.
    for_file = dict(request.for_option_file) if request.as_ipopt else {}
    request.add(for_file)
    path = request.option_file_name
    if path is None:
        if not os.path.isfile(path := option_file.DEFAULT_NAME):
            return {}
        if not request.as_ipopt:
            translation.warnings.append(
                f"snopt does not read {os.path.abspath(path)} unasked. Pass the option "
                f"option_file_name='{path}' to use it, or option_file_name='' to end this warning."
            )
            return {}
        if for_file:
            translation.warnings.append(
                f"{os.path.abspath(path)} is not read, since Pyomo gives Ipopt an option file of "
                f"its own for {', '.join(for_file)}."
            )
            return {}
    if not os.fspath(path):
        return {}
    try:
        entries = option_file.read_option_file(path)
    except FileNotFoundError:  # Ipopt runs on without a word.
        translation.warnings.append(f"The option file {os.fspath(path)} does not exist.")
        return {}
    for entry in entries:
        try:
            request.add({entry.name: entry.value})
        except ValueError as error:
            raise OptionError(f"{entry.place}: {error}") from None
    translation.notes.append(f"Options were read from {os.fspath(path)}.")
    return {entry.name.lower(): entry.place for entry in entries}


def _set_ipopts(translation: Translation, name: str, key: str, value: Any, as_ipopt: bool) -> None:
    try:
        translation.ipopt.set(name, key, value, translation.options)
    except OptionError as error:
        if as_ipopt or name not in ONCE_IGNORED:
            raise
        translation.warnings.append(f"The {error}. It is ignored.")


def _set_snopts(options: Options, key: str, value: Any) -> None:
    if value is None and _needs_value(key):  # As in pyOptSparse, None asks for the default.
        return
    try:
        options.set(key, value)
    except UnknownOption:
        if near := difflib.get_close_matches(key.lower(), [*NAMES, *OWN_KEYWORDS], n=1, cutoff=0.8):
            raise UnknownOption(f"unknown option {key!r}; did you mean {near[0]!r}?") from None
        raise


def _outlev(value: Any) -> Any:
    """Any truth value or number is a level."""
    if isinstance(value, numbers.Real | np.bool_) and math.isfinite(value):
        return max(int(float(value)), 0)
    return value


def _needs_value(key: str) -> bool:
    fitting = keywords.candidates(keywords.split_words(key))
    return len(fitting) == 1 and fitting[0].implied is None


def _why_inapplicable(keyword: str, options: Options) -> str | None:
    """Say why an option that would change the problem cannot do so to a Pyomo model."""
    value = options.get(keyword)
    if keyword in _MPS_DATA and (keyword, value) != ("MPS file", 0):
        return f"option {keyword!r} is for MPS files, and cannot change a Pyomo model"
    if (keyword == "Objective row" and value > 0) or (keyword == "objno" and value > 1):
        return f"option {keyword!r} cannot choose the objective of a Pyomo model: activate that one"
    return None


def _apply_ampls_keys(translation: Translation) -> None:
    options = translation.options
    for keyword in ("objno", "Objective row"):
        if options.get(keyword) == 0:
            options.unset(keyword)
            options.set("Feasible point")
            translation.warnings.append(
                f"The option '{keyword} 0' drops the objective: the result is only a feasible "
                "point. Leave it out to optimize, or write 'Feasible point' to end this warning."
            )
    if (outlev := options.get("outlev") or 0) >= 3 and not options.is_set("Solution"):
        options.set("Solution", outlev >= 4)
