"""Where the log and the print file of a solve go."""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TextIO

from pyomo_snopt.backends import Output
from pyomo_snopt.backends.run import LOG_OPTIONS, redirected
from pyomo_snopt.plugin.arguments.request import Request
from pyomo_snopt.plugin.solving.translation import Translation
from pyomo_snopt.reports.guarded import guarded, opened_log


@dataclass(frozen=True)
class Streams:
    output: Output
    #: Ipopt's output_file, which also gets the print file.
    ipopt_file: TextIO | None

    def say(self, *lines: str) -> None:
        """Add lines of the plugin's own to both logs."""
        for stream in (self.output.summary_stream, self.output.print_stream):
            if stream is not None:
                stream.write("".join(f"{line}\n" for line in lines))


def open_streams(request: Request, translation: Translation, files: ExitStack) -> Streams:
    """Open the files that the request and its options name, which `files` will close."""
    opened: dict[str, TextIO] = {}

    def file(path: str | os.PathLike[str] | None, mode: str = "w") -> TextIO | None:
        if not path:
            return None
        real = os.path.realpath(os.path.expanduser(path))
        if real not in opened:
            opened[real] = files.enter_context(opened_log(path, mode))
        return opened[real]

    ipopt_file = file(request.output_file, "a" if translation.ipopt.appends else "w")
    print_file, log_file = file(request.print_file), file(request.log_file)
    listing = [print_file, ipopt_file]
    # A file that is named for both gets the print file, which holds the log.
    log = [None if log_file in listing else log_file]
    log += [] if translation.ipopt.silent else request.streams
    if translation.outlev >= 3:
        log, listing = [], listing + log
    output = redirected(Output(guarded(listing), guarded(log)), translation.options, files, opened)
    translation.options.unset(*LOG_OPTIONS)
    return Streams(output, ipopt_file)
