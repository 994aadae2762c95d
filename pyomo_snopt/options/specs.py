"""SPECS files: finding the block of option lines between Begin and End."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO, Any, TypeAlias

from pyomo_snopt.core import textfiles
from pyomo_snopt.options.errors import OptionError
from pyomo_snopt.options.lines import strip_comment

#: Bytes. Real SPECS files hold a few thousand.
SIZE_LIMIT = 1_000_000

Source: TypeAlias = "str | os.PathLike[str] | IO[Any]"

_MARKER = re.compile(r"""["']?(begin|skip|endrun|end)(?![^\s=:,;."'])[\s=:,;."']*(.*)""", re.I)


@dataclass
class Block:
    """The option lines of one block, each with its line number."""

    lines: list[tuple[int, str]] = field(default_factory=list)
    title: str = ""
    #: The line number of Begin; 0 if the text has none, in which case all of it is the block.
    began: int = 0
    ended: bool = False
    #: Endrun came before any Begin.
    endrun: bool = False
    #: The file is in some legacy code page, so characters beyond ASCII may be wrong.
    guessed_encoding: bool = False


def read_block(lines: Iterable[str]) -> Block:
    """Consume lines up to the End of the next block that is not skipped."""
    return _next_block(enumerate(lines, start=1))


def _next_block(numbered: Iterator[tuple[int, str]]) -> Block:
    block, skipping = Block(), False
    for number, line in numbered:
        text = strip_comment(line)
        match = _MARKER.match(text)
        marker = match.group(1).lower() if match else ""
        # A skipped block has no Begin, so a "Skip" that one follows was only prose.
        skipping = skipping and marker != "begin"
        if skipping:
            skipping = marker != "end"
        elif match and marker == "begin" and not (block.began and block.lines):
            block = Block(title=match.group(2), began=number)
        elif marker == "begin":
            raise OptionError(
                f"line {number}: Begin comes before the End of the block from line {block.began}"
            )
        elif marker == "skip" and not block.began:
            block, skipping = Block(), True
        elif marker in ("end", "endrun"):
            block.ended = True
            block.endrun = marker == "endrun" and not block.began
            if block.began or block.endrun:
                break
        elif text and not block.ended:
            block.lines.append((number, text))
    return block


def source_name(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    return str(getattr(source, "name", "SPECS"))


def load_block(source: Source, which: int | str | None) -> Block:
    """Return the next block of a path or an open file, or the one with this index or title."""
    try:
        lines, guessed = _lines_of(source)
        block = _choose(enumerate(lines, start=1), which)
    except textfiles.NotText as error:
        raise OptionError(f"{source_name(source)} is not a SPECS file: {error}") from None
    except OptionError as error:
        raise OptionError(f"{source_name(source)}, {error}") from None
    block.guessed_encoding = guessed
    return block


def _choose(numbered: Iterator[tuple[int, str]], which: int | str | None) -> Block:
    block = _next_block(numbered)
    if which is None or (which == 0 and not block.began):
        return block
    titles: list[str] = []
    while block.began:
        if which == len(titles) or str(which).casefold() == block.title.casefold() != "":
            return block
        titles.append(block.title)
        block = _next_block(numbered)
    raise OptionError(f"block {which!r} not found; the titles of its blocks are {titles}")


def _lines_of(source: Source) -> tuple[Iterable[str], bool]:
    if isinstance(source, str | os.PathLike):
        text = textfiles.read_text(source, SIZE_LIMIT)
    elif not hasattr(source, "readline"):
        raise TypeError(f"a SPECS file is a path or an open file, not {type(source).__name__}")
    elif isinstance(source.read(0), bytes):
        text = textfiles.decode(source.read(SIZE_LIMIT + 1), SIZE_LIMIT)
    else:
        return _lines_on_demand(source), False
    return text.lines, text.guessed


def _lines_on_demand(stream: IO[str]) -> Iterator[str]:
    """Read no further than asked, so that the next call finds the next block."""
    room = SIZE_LIMIT
    while line := stream.readline(room + 1):
        room -= len(line)
        if room < 0:
            raise textfiles.NotText(f"it is larger than {SIZE_LIMIT:,} bytes")
        if "\0" in line:
            raise textfiles.NotText("it is binary, or was opened with the wrong encoding")
        yield line
