"""Where the print and summary output of a Snopt object goes."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO, TypeAlias

from pyomo_snopt.reports.guarded import guarded, opened_log
from pyomo_snopt.reports.output import Output

Destination: TypeAlias = "str | os.PathLike[str] | TextIO | None"

SCREEN = "screen"


class Streams:
    """A named file is emptied at once, and is open only while a routine writes to it."""

    def __init__(self, print_file: Destination, summary_file: Destination) -> None:
        self._places = [_checked("print_file", print_file), _checked("summary_file", summary_file)]
        for place in self._places:
            if isinstance(place, Path):
                place.write_text("", encoding="utf-8")

    @contextmanager
    def opened(self, routine: str) -> Iterator[Output]:
        with ExitStack() as stack:
            paths = {place for place in self._places if isinstance(place, Path)}
            files = {path: stack.enter_context(opened_log(path, "a")) for path in paths}

            def stream(place: Path | str | TextIO | None) -> TextIO | None:
                if isinstance(place, Path):
                    return files[place]
                return sys.stdout if isinstance(place, str) else place

            first, second = map(stream, self._places)
            printed = guarded([first])
            yield Output(printed, printed if second is first else guarded([second]), routine)


def _checked(name: str, place: Destination) -> Path | str | TextIO | None:
    if place is None or place == "":
        return None
    if place == SCREEN:
        return SCREEN
    if isinstance(place, str | os.PathLike):
        return Path(os.path.expanduser(place)).absolute()
    try:
        place.write("")
        place.flush()
    except (AttributeError, TypeError, ValueError, OSError) as error:
        raise TypeError(
            f"{name} must be a path, {SCREEN!r}, None or a text file that is open for writing, "
            f"not {place!r}"
        ) from error
    return place
