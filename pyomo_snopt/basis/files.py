"""The files that options name: where they are, and when a solve reads and writes them."""

from __future__ import annotations

import errno
import os
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from pyomo_snopt.basis import formats
from pyomo_snopt.basis.formats import Basis, BasisFileError, Progress
from pyomo_snopt.basis.former_order import in_todays_order
from pyomo_snopt.basis.restart import basis_at, start_from_basis
from pyomo_snopt.core import textfiles
from pyomo_snopt.core.info import exit_code
from pyomo_snopt.core.problem import Iteration, Monitor, Problem, Solution, Start, Vector
from pyomo_snopt.derivatives.differences import with_differences
from pyomo_snopt.options import Options
from pyomo_snopt.reports.guarded import report_unwritten
from pyomo_snopt.reports.listing import listing, status

#: In SNOPT's order of preference.
INPUTS = ("Old basis file", "Insert file", "Load file")
OUTPUTS = ("Backup basis file", "New basis file", "Punch file", "Dump file", "Solution file")

#: More than any basis file takes for a variable or row, even in UTF-32.
_BYTES_PER_STATE = 1000
_SPARE_BYTES = 10_000_000


class Units(Protocol):
    """Fortran's unit numbers, for a caller that has opened some."""

    def read(self, unit: int) -> str: ...

    def write(self, unit: int, text: str) -> None: ...


class SolveFiles:
    """The basis and solution files of one solve."""

    def __init__(self, problem: Problem, options: Options, units: Units | None = None) -> None:
        self._problem, self._options, self._units = problem, options, units
        self._places: dict[str, Path | int] = {}
        self._reported: set[str] = set()
        for keyword in (*INPUTS, *OUTPUTS):
            place = options.get(keyword)
            if isinstance(place, str):
                self._places[keyword] = Path(os.path.expanduser(place)).absolute()
            elif place:
                self._places[keyword] = place if units else Path(f"fort.{place}").absolute()
        for keyword in OUTPUTS:
            if isinstance(path := self._places.get(keyword), Path):
                _check_writable(keyword, path)

    def starting_point(self, start: Start) -> Start:
        """Return the start in the first file that is named, if any."""
        for keyword in INPUTS:
            if keyword in self._places:
                return start_from_basis(self._problem, start, self._read(keyword, start))
        return start

    def _read(self, keyword: str, start: Start) -> Basis:
        place, problem = self._places[keyword], self._problem
        if self._units:
            problem = replace(problem, name="")  # Programs written for SNOPT rename freely.
        parse = formats.parse_old_basis if keyword == INPUTS[0] else formats.parse_named
        try:
            if isinstance(place, Path):
                limit = _SPARE_BYTES + _BYTES_PER_STATE * (problem.m + problem.n)
                lines = textfiles.read_text(place, limit).lines
            else:
                assert self._units is not None
                lines = textfiles.split_lines(self._units.read(place))
            return in_todays_order(problem, start, parse(lines, problem))
        except (BasisFileError, textfiles.NotText) as error:
            raise BasisFileError(f"{keyword} {place} cannot be used: {error}") from None

    def _write(self, keyword: str, text: str) -> None:
        place = self._places.get(keyword)
        try:
            if isinstance(place, Path):
                textfiles.write_atomically(place, text)
            elif place and self._units:
                self._units.write(place, text)
        except OSError as error:
            if keyword not in self._reported:
                self._reported.add(keyword)
                report_unwritten(f"{keyword} {place}", error)

    def _save(self, basis: Basis, progress: Progress) -> None:
        text = formats.format_new_basis(self._problem, basis, progress)
        self._write("Backup basis file", text)
        self._write("New basis file", text)

    def saving(self, monitor: Monitor | None) -> Monitor | None:
        """Return a monitor that also saves the New basis file every Save frequency iterations."""
        if "New basis file" not in self._places:
            return monitor
        problem, frequency = self._problem, self._options.get("Save frequency")
        due = frequency

        def save_and_watch(iteration: Iteration, x: Vector) -> bool | None:
            nonlocal due
            if iteration.total_minors >= due:
                due = (iteration.total_minors // frequency + 1) * frequency
                basis = basis_at(problem, x[: problem.n])
                violation = np.maximum(problem.lower - basis.x, basis.x - problem.upper)
                nInf = np.count_nonzero(
                    violation > self._options.get("Minor feasibility tolerance")
                )
                progress = Progress(
                    iteration.total_minors, "Proceeding", int(nInf), iteration.objective
                )
                self._save(basis, progress)
            return monitor(iteration, x) if monitor else None

        return save_and_watch

    def write_results(self, solution: Solution) -> None:
        # A run that never began must not replace the file of one that got somewhere.
        if self._places.keys().isdisjoint(OUTPUTS) or exit_code(solution.info) in (80, 90):
            return
        problem, basis = self._problem, Basis(solution.hs, solution.x)
        if "New basis file" in self._places:
            state = status(solution.info)
            self._save(
                basis, Progress(solution.minor_iterations, state, solution.nInf, solution.objective)
            )
        if "Punch file" in self._places:
            self._write("Punch file", formats.format_punch(problem, basis))
        if "Dump file" in self._places:
            self._write("Dump file", formats.format_dump(problem, basis))
        if "Solution file" in self._places:
            complete = with_differences(problem, self._options)
            self._write("Solution file", listing(complete, solution, self._options, precise=True))


def _check_writable(keyword: str, path: Path) -> None:
    """Fail before the solve, and not after it."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, f"{keyword} names a folder", str(path))
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, f"the folder for {keyword} does not exist", str(path))
    is_special = path.exists() and not path.is_file()
    if not os.access(path if is_special else path.parent, os.W_OK):
        raise PermissionError(errno.EACCES, f"{keyword} cannot be written", str(path))
