"""One option line, or a keyword with a Python value, becomes an option and a checked value."""

from __future__ import annotations

import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.options import keywords
from pyomo_snopt.options.errors import OptionError, UnknownOption
from pyomo_snopt.options.keywords import Phrase
from pyomo_snopt.options.table import Option, Value

#: SNOPT's integers have 32 bits; a larger limit means "no limit" all the same.
LARGEST_INTEGER = 2**31 - 1

_HUGE = 10**308
_SEPARATORS = " \t=:,;"
_PLAIN = str.maketrans(
    {
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
        **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
        **dict.fromkeys("\u201c\u201d", '"'),
        **dict.fromkeys("\u2018\u2019", "'"),
        **dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff"),
    }
)
_COMMENT = re.compile(
    r"""("[^"]*"|(?<!\w)'[^']*')|(?<!\d)\*.*|\*(?![*\d]).*|(?<!\S)[!#].*|[!#](?!\S).*"""
)
_KEYWORD_WORD = re.compile(r"[^\W\d_][^\W_]*(?:-[^\W\d_]+)*(?=[\s_=:,;]|$)[\s_=:,;]*")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.I)
_VALUE_START = re.compile(r"(?<![^\s=:,;])(?:[+-]?\.?\d|[+-]?(?:inf|infinity|nan)[\s,;]*$)", re.I)
#: What follows a number in "1 000", "0,001", "1.0 e-6" and "1 x 10^-6".
_MORE_OF_A_NUMBER = re.compile(r"[\s,;:]*(?:[+-]?\.?\d|[edx\u00d7*^]\s*[+-]?\d)", re.I)


@dataclass(frozen=True)
class Assignment:
    """A checked value for an option, and what a lenient reading had to overlook to get it."""

    option: Option
    #: None returns the option to its default.
    value: Value | None
    overlooked: tuple[str, ...] = ()


def plain_text(line: str) -> str:
    """Return a line without the dashes, quotes and blanks of a word processor."""
    return line.translate(_PLAIN)


def strip_comment(line: str) -> str:
    """Return a line without its comment, typographic characters and outer separators."""
    plain = _COMMENT.sub(lambda match: match.group(1) or "", plain_text(line))
    return plain.strip().strip(_SEPARATORS)


def parse_pair(keyword: str, value: object) -> Assignment:
    """Read a keyword and a Python value, which may also be the value as text."""
    if isinstance(value, np.generic):
        value = value.item()
    return _oldest_reading(lambda release: _read_pair(keyword, value, release), lenient=False)


def parse_line(line: str, *, lenient: bool = False) -> Assignment:
    """Read a whole line. A lenient reading overlooks what SNOPT overlooks, and records it."""
    text = strip_comment(line)
    return _oldest_reading(lambda release: _read_line(text, lenient, release), lenient)


def _oldest_reading(read: Callable[[int], Assignment], lenient: bool) -> Assignment:
    """Read with the keywords of the first release that accepts the keyword and its value."""
    errors = []
    for release in keywords.RELEASES:
        try:
            return read(release)
        except OptionError as error:
            errors.append(error)
    bad_values = [error for error in errors if not isinstance(error, UnknownOption)]
    refusal = (bad_values or errors)[-1]
    # A line that a release skipped as unknown must not make its SPECS file unreadable now.
    if lenient and len(bad_values) < len(errors):
        raise UnknownOption(str(refusal))
    raise refusal


def _read_pair(keyword: str, value: object, release: int) -> Assignment:
    phrase = keywords.find(keyword, release)
    option = phrase.option
    if option.kind == "file" and isinstance(value, str | os.PathLike):
        is_unit = isinstance(value, str) and value.strip().isdecimal()
        return Assignment(option, int(str(value)) if is_unit else _path(option, value))
    if isinstance(value, str):
        if option.kind == "text":
            return Assignment(option, value)
        return _read_value(phrase, strip_comment(value), lenient=False)
    if isinstance(value, numbers.Real):
        return _from_number(phrase, value, lenient=False)
    raise _bad_value(option, value)


def _read_line(text: str, lenient: bool, release: int) -> Assignment:
    named = _read_name_or_path(text, release)
    if named:
        return named
    text = unicodedata.normalize("NFKC", text).replace('"', " ").replace("'", " ")
    start = _VALUE_START.search(text)
    cut = start.start() if start else len(text)
    keyword, rest = text[:cut].strip(_SEPARATORS), text[cut:].strip(_SEPARATORS)
    try:
        return _read_value(keywords.find(keyword or text, release), rest, lenient)
    except UnknownOption:
        if not rest:
            worded = _read_word_as_value(keyword, release)
            if worded:
                return worded
        phrase = keywords.find_by_first_words(keyword, release) if lenient else None
        if phrase is None:
            raise
    read = _read_value(phrase, rest, lenient)
    note = f"{keyword!r} was read as {phrase.text!r}"
    return Assignment(read.option, read.value, (note, *read.overlooked))


def _keyword_prefixes(text: str, release: int) -> list[tuple[Phrase, str]]:
    """Return each way to read the start of `text` as a keyword, with the rest; longest first."""
    readings = []
    position = 0
    while match := _KEYWORD_WORD.match(text, position):
        position = match.end()
        words = keywords.split_words(text[:position])
        fitting = keywords.candidates(words, release)
        if not fitting:
            break
        if len(fitting) == 1 and len(words) >= min(2, len(fitting[0].words)):
            readings.append((fitting[0], text[position:]))
    return readings[::-1]


def _read_name_or_path(text: str, release: int) -> Assignment | None:
    """Read a line whose value is free text, in which case, underscores and blanks matter."""
    for phrase, rest in _keyword_prefixes(text, release)[:1]:
        option = phrase.option
        if option.kind == "text" and len(rest.split()) == 1:
            return Assignment(option, rest)
        if option.kind == "file" and rest:
            if len(rest) > 1 and rest[0] == rest[-1] and rest[0] in "\"'":
                return parse_pair(option.keyword, rest[1:-1])
            if not _NUMBER.fullmatch(rest.split()[0]):
                return Assignment(option, _path(option, rest))
    return None


def _read_word_as_value(text: str, release: int) -> Assignment | None:
    """Read "Solution true", and blame the value, not the keyword, in "Major iterations many"."""
    for phrase, rest in _keyword_prefixes(text, release)[:1]:
        written = keywords.split_words(text[: len(text) - len(rest)])
        if phrase.implied is None and len(written) == len(phrase.words):
            return _read_value(phrase, rest, lenient=False)
    return None


def _read_value(phrase: Phrase, text: str, lenient: bool) -> Assignment:
    option = phrase.option
    if not text:
        if option.keyword.endswith("workspace"):  # pyOptSparse gives these as None.
            return Assignment(option, None)
        if phrase.implied is None:
            raise OptionError(f"option {option.keyword!r} needs a value: {option.allowed}")
        return Assignment(option, phrase.implied)
    match = _NUMBER.match(text)
    if not match:
        return _from_word(phrase, text)
    rest = text[match.end() :]
    if rest and (not lenient or rest[0] not in _SEPARATORS or _MORE_OF_A_NUMBER.match(rest)):
        advice = "; write one number, with a point for decimals and no thousands separator"
        raise _bad_value(option, text, advice)
    digits = match.group().lower().replace("d", "e")
    read = _from_number(phrase, float(digits), lenient)
    notes = (f"{rest.strip(_SEPARATORS)!r} after the value was ignored",) if rest else ()
    return Assignment(option, read.value, read.overlooked + notes)


def _from_word(phrase: Phrase, text: str) -> Assignment:
    option = phrase.option
    words = keywords.split_words(text)
    for stem in (phrase.words, keywords.split_words(option.keyword)[:1]):
        for release in keywords.RELEASES:
            match = keywords.candidates(stem + words, release)
            if len(match) == 1 and match[0].option is option and match[0].implied is not None:
                return Assignment(option, match[0].implied)
    truth = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
    if text.lower() in truth and (phrase.implied is not None or "Yes" in option.choices):
        return _from_number(phrase, truth[text.lower()], lenient=False)
    near = keywords.suggestion(f"{phrase.text} {text}", option) if option.kind == "word" else ""
    raise _bad_value(option, text, near)


def _from_number(phrase: Phrase, number: numbers.Real | float, lenient: bool) -> Assignment:
    option, implied = phrase.option, phrase.implied
    is_switch = isinstance(number, bool)
    if option.kind == "word" or (implied is not None and is_switch):
        if implied is not None and number == 1:
            return Assignment(option, implied)
        if phrase.text == "Verify":
            return Assignment(option, option.phrases["Verify No"])
        if "Yes" in option.choices and implied in (None, "Yes") and number in (0, 1):
            return Assignment(option, "Yes" if number else "No")
        if implied is not None:
            raise OptionError(f"option {phrase.text!r} takes no value, but was given {number!r}")
        raise _bad_value(option, number)
    value = float(min(max(number, -_HUGE), _HUGE) if isinstance(number, int) else number)
    if option.kind == "text":
        return Assignment(option, f"{value:g}")
    shown = int(value) if value.is_integer() and abs(value) < 1e15 and not is_switch else number
    in_range = option.low <= value <= option.high and not (option.above_low and value == option.low)
    if is_switch or math.isnan(value):
        raise _bad_value(option, shown)
    if not in_range:
        # From Python, a limit below zero is more likely a mistake than a request for the default.
        matters = option.acts and not option.keyword.endswith(("print level", "Timing level"))
        if value < 0 and matters and not lenient:
            raise _bad_value(option, shown)
        return Assignment(option, None, (f"{_bad_value(option, shown)}; its default applies",))
    if option.kind == "real":
        if math.isinf(value) and option.keyword.endswith(("tolerance", "interval", "weight")):
            raise _bad_value(option, shown, "; it must be finite")
        return Assignment(option, value)
    whole = int(max(-LARGEST_INTEGER, min(value, LARGEST_INTEGER)))
    if whole == value or abs(value) > LARGEST_INTEGER:
        return Assignment(option, whole)
    if not lenient:
        raise _bad_value(option, shown)
    return Assignment(option, whole, (f"{value!r} was cut to the integer {whole}",))


def _path(option: Option, path: str | os.PathLike[str]) -> Value:
    name = os.fsdecode(path)
    if "\0" in name:
        raise _bad_value(option, name)
    return name or 0


def _bad_value(option: Option, value: object, advice: str = "") -> OptionError:
    return OptionError(f"option {option.keyword!r} takes {option.allowed}, not {value!r}{advice}")
