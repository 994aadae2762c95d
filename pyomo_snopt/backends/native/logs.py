"""Carries the library's print and summary output to Python streams while it runs.

Only Fortran can open a unit, and an unopened one becomes a stray fort.N. So the library writes to
temporary files that it opens by name, and their new lines are copied at each callback.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from pyomo_snopt.backends.native.abi import integer, text
from pyomo_snopt.backends.native.library import Library
from pyomo_snopt.backends.native.work_arrays import WorkArrays
from pyomo_snopt.core.errors import LibraryError
from pyomo_snopt.reports.output import Output

# Every problem goes to snOptC, but the exit lines name the routine that the user called.
_EXIT_LINE = re.compile(r"(?m)^( *)SNOPTC(?= +(?:EXIT|INFO) )")

# Before 7.7 the caller picks the units. A solve inside another's callback needs its own.
_free_units = list(range(60, 100))


class _Relay:
    def __init__(self, path: Path, stream: TextIO, routine: str) -> None:
        self.path, self._stream, self._routine = path, stream, routine
        self._position = 0

    def copy_new_lines(self) -> None:
        with open(self.path, "rb") as file:
            file.seek(self._position)
            data = file.read()
        if data := data[: data.rfind(b"\n") + 1]:
            self._position += len(data)
            lines = data.decode("utf-8", "replace").replace("\r\n", "\n")
            self._stream.write(_EXIT_LINE.sub(rf"\g<1>{self._routine}", lines))
            self._stream.flush()


class Logs:
    def __init__(self, library: Library, output: Output) -> None:
        self._library, self._routine = library, output.routine
        # One stream given for both gets the long form only.
        is_shared = output.summary_stream is output.print_stream
        self._streams = (output.print_stream, None if is_shared else output.summary_stream)
        self._relays: list[_Relay] = []

    def relay(self) -> None:
        if self._relays:
            self._library.binary.flush()
        for relay in self._relays:
            relay.copy_new_lines()

    def note(self, message: str) -> None:
        """Add a line of our own to both streams, after what the library has written."""
        self.relay()
        for stream in self._streams:
            if stream is not None:
                stream.write(f" {message}\n")
                stream.flush()

    @contextmanager
    def initialized_workspace(self) -> Iterator[WorkArrays]:
        """snInit or snInitF on entry; on exit the files are closed, copied and removed."""
        workspace = WorkArrays(self._library.binary)
        with ExitStack() as stack:
            paths: list[Path | None] = [None, None]
            can_write = self._library.is_recent or self._library.traits.file_opener
            if not can_write:
                self.note(f"{self._library.title} cannot open files by name, so it shows no log.")
            elif self._streams != (None, None):
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="snopt"))
                stack.callback(self._finish)
                for k, stream in enumerate(self._streams):
                    if stream is not None:
                        paths[k] = path = Path(folder, ("print", "summary")[k])
                        self._relays.append(_Relay(path, stream, self._routine))
                        path.touch()
            self._initialize(workspace, paths, stack)
            yield workspace

    def _initialize(
        self, workspace: WorkArrays, paths: list[Path | None], stack: ExitStack
    ) -> None:
        if self._library.is_recent and any(paths):
            printfile, summaryfile = (text(str(path or "")) for path in paths)
            workspace.call(
                "snInitF", printfile=printfile, summaryfile=summaryfile, iPrint=0, iSumm=0
            )
            stack.callback(workspace.call, "snEndF")
        else:
            iPrint, iSumm = (self._open_unit(path, stack) if path else 0 for path in paths)
            workspace.call("snInit", iPrint=iPrint, iSumm=iSumm)

    def _open_unit(self, path: Path, stack: ExitStack) -> int:
        if not _free_units:
            raise LibraryError("Too many solves that write logs run inside one another.")
        binary, opener = self._library.binary, self._library.traits.file_opener
        unit, status = _free_units.pop(), integer()
        stack.callback(_free_units.append, unit)
        binary.call("snFileOpenAppend", opener, unit=unit, name=text(str(path)), status=status)
        if status[0]:
            raise LibraryError(f"{self._library.title} could not open the log file {path}.")
        stack.callback(binary.call, "snFileClose", unit=unit)
        return unit

    def _finish(self) -> None:
        try:
            self.relay()
        finally:
            self._relays = []
