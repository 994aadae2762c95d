"""Where the log and the print file of a solve go."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TextIO, cast

from pyomo_snopt.backends import Output
from pyomo_snopt.plugin.request import Request
from pyomo_snopt.plugin.translation import Translation


def open_output(request: Request, translation: Translation, files: ExitStack) -> Output:
    """Open the request's files, which `files` will close."""
    log = [] if translation.silent else list(request.streams)
    if request.log_file is not None and not _log_is_in_print_file(request):
        log.append(files.enter_context(_open(request.log_file)))
    listing = []
    if request.print_file is not None:
        listing.append(files.enter_context(_open(request.print_file)))
    if translation.outlev is not None and translation.outlev >= 3:
        log, listing = [], listing + log
    return Output(print_stream=_joined(listing), summary_stream=_joined(log))


def _log_is_in_print_file(request: Request) -> bool:
    """Two streams on one file would overwrite each other, and the print file holds the log."""
    if request.log_file is None or request.print_file is None:
        return False
    return os.path.realpath(request.log_file) == os.path.realpath(request.print_file)


def _open(path: object) -> TextIO:
    return open(cast(str, path), "w", encoding="utf-8")


def _joined(streams: Sequence[TextIO]) -> TextIO | None:
    return cast(TextIO, _Tee(streams)) if streams else None


class _Tee(io.TextIOBase):
    """Writes to several streams, and flushes them so that a running solve can be watched."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        return len(text)
