"""Options written as one string, as for `options_string` and `pyomo solve --solver-options`."""

from __future__ import annotations

import ast
import shlex
from typing import Any


def options_from_text(text: str) -> dict[str, Any]:
    """Read `a=1 "B c"=2` as Pyomo does, but also when a quoted keyword comes first."""
    try:
        words = _words(text)
        is_quoted_whole = len(words) == 1 and text.strip()[0] == text.strip()[-1] in "'\""
        if is_quoted_whole and words[0].count("=") > 1:
            words = _words(words[0])
    except ValueError as error:
        raise ValueError(f"Cannot read the options {text!r}: {error}") from None
    return {key: _value(value) for key, _, value in (word.partition("=") for word in words)}


def _words(text: str) -> list[str]:
    """Split as a shell does, but keep the backslashes of a path. One before a blank escapes it."""
    lexer = shlex.shlex(text.replace("\\ ", "\0"), posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    return [word.replace("\0", " ") for word in lexer]


def _value(text: str) -> Any:
    if "\\" in text:
        return text
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
