"""Ipopt's option file: names and values between blanks, with # for comments."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from pyomo_snopt.core import textfiles
from pyomo_snopt.options import OptionError
from pyomo_snopt.options.lines import plain_text
from pyomo_snopt.options.specs import SIZE_LIMIT

#: Ipopt reads the file of this name in the working folder, unless it is told another.
DEFAULT_NAME = "ipopt.opt"

#: Ipopt splits at blanks alone, and a quote or a # counts only at the start of a token.
_TOKEN = re.compile(r'(#.*)|(?:"([^"]*)"|(?=\S))(\S*)')
_EQUALS = re.compile(r"\s*=+")
_NAME = re.compile(r"[A-Za-z][\w.]*")


@dataclass(frozen=True)
class Entry:
    name: str
    value: str
    #: The file and the line, for messages.
    place: str


def read_option_file(path: str | os.PathLike[str]) -> list[Entry]:
    """Return the file's options. Of two with one name the first counts, as in Ipopt."""
    try:
        text = textfiles.read_text(path, SIZE_LIMIT)
    except textfiles.NotText as error:
        raise OptionError(f"{os.fspath(path)} is not an option file: {error}") from None
    entries: dict[str, Entry] = {}
    tokens = _tokens(text.lines)
    for number, name in tokens:
        place = f"{os.fspath(path)}, line {number}"
        if not _NAME.fullmatch(name):
            raise OptionError(
                f"{place}: {name!r} stands where an option's name should; write a name and one "
                'value on each line, and a value that holds blanks in "quotes"'
            )
        _, value = next(tokens, (number, None))
        if value is None:
            raise OptionError(f"{place}: option {name} has no value")
        if text.guessed and not value.isascii():
            raise OptionError(f"{place}: {value!r} is in an unknown code page; save it as UTF-8")
        entries.setdefault(name.lower(), Entry(name, value, place))
    return list(entries.values())


def _tokens(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield names and values in turn. Unlike Ipopt, overlook an = between the two."""
    is_name = True
    for number, line in enumerate(lines, start=1):
        text, position = plain_text(line), 0
        while (match := _TOKEN.search(text, position)) and not match[1]:
            token, position = (match[2] or "") + match[3], match.end()
            if is_name and match[2] is None:
                token = token.partition("=")[0] or token
                position = match.start() + len(token)
            if is_name and (sign := _EQUALS.match(text, position)):
                position = sign.end()
            yield number, token
            is_name = not is_name
