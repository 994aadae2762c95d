"""Streams for logs. Whatever happens to a log, the solve that it describes goes on."""

from __future__ import annotations

import io
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO, cast

logger = logging.getLogger("pyomo.solvers")


def report_unwritten(what: str, error: Exception) -> None:
    """Logged and not raised, nor given to `warnings`, whose filters can raise it."""
    reason = getattr(error, "strerror", None) or error
    logger.warning("%s could not be written: %s. The solve is not affected.", what, reason)


class _Tee(io.TextIOBase):
    """Writes to several streams and flushes them, so that a running solve can be watched."""

    def __init__(self, streams: list[TextIO]) -> None:
        self._streams = streams

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        for stream in tuple(self._streams):
            try:
                _write_what_fits(stream, text)
            except Exception as error:  # A full disk, a broken pipe, a window that was closed.
                self._streams.remove(stream)
                report_unwritten(f"The log {getattr(stream, 'name', '')}".rstrip(), error)
        return len(text)


def _write_what_fits(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
    except UnicodeEncodeError:
        encoding = getattr(stream, "encoding", None) or "ascii"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    if hasattr(stream, "flush"):  # print() asks for no more than write().
        stream.flush()


def guarded(streams: Iterable[TextIO | None]) -> TextIO | None:
    """Join streams into one that cannot fail. None is no stream, as `sys.stdout` can be."""
    distinct = list({id(stream): stream for stream in streams if stream is not None}.values())
    if len(distinct) == 1 and isinstance(distinct[0], _Tee):
        return distinct[0]
    return cast(TextIO, _Tee(distinct)) if distinct else None


@contextmanager
def opened_log(path: str | os.PathLike[str], mode: str = "w") -> Iterator[TextIO]:
    """Open a file as a guarded stream. Only the opening can fail, which is before the solve."""
    file = open(os.path.expanduser(path), mode, encoding="utf-8")  # noqa: SIM115
    try:
        yield cast(TextIO, _Tee([cast(TextIO, file)]))
    finally:
        with suppress(OSError):  # What is left to flush has failed before, and was reported.
            file.close()
