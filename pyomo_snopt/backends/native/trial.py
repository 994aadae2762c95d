"""The first use of a library, which runs in a child process in case it ends that process.

The child writes a line of JSON before each step, so that its parent can tell where it died.
"""

from __future__ import annotations

import io
import json
import math
import os
import tempfile
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np
from scipy import sparse

from pyomo_snopt.backends.native.abi import Binary, text
from pyomo_snopt.backends.native.callbacks import Callbacks
from pyomo_snopt.backends.native.driver import Driver
from pyomo_snopt.backends.native.form import Form
from pyomo_snopt.backends.native.library import Library, Traits, read_title
from pyomo_snopt.backends.native.logs import Logs
from pyomo_snopt.backends.native.work_arrays import RESERVED
from pyomo_snopt.core.errors import LibraryError
from pyomo_snopt.core.info import Info, describe
from pyomo_snopt.core.problem import Functions, Problem, Vector
from pyomo_snopt.reports.output import Output

REQUIRED_ROUTINES = ("snInit", "snSet", "snSeti", "snSetr", "snGeti", "snMemB", "snOptC")

LOADING, STARTING, SOLVING, LOGGING = "loading", "starting", "solving", "writing its logs"
#: As LOGGING, on an old library, where a failure may be that of our guess at its file opener.
GUESSING = "guessing"

LICENCE_ADVICE = (
    "A trial copy of SNOPT needs SNOPT_LICENSE to name its licence file, snopt7.lic, "
    "and that licence must not have expired."
)


def main(report_path: str, path: str, file_opener: str) -> None:
    # The parent removes this folder, even after a crash.
    tempfile.tempdir = os.path.dirname(report_path)
    with open(report_path, "w", encoding="utf-8") as file:

        def report(**facts: object) -> None:
            print(json.dumps(facts), file=file, flush=True)

        try:
            _try_library(path, file_opener, report)
        except LibraryError as error:
            report(error=str(error))


def _try_library(path: str, file_opener: str, report: Callable[..., None]) -> None:
    report(step=LOADING)
    binary = _load(path)
    report(step=STARTING)
    _check_integer_width(binary)
    library = Library(path, binary, Traits(title=read_title(binary)))
    report(step=SOLVING)
    traits = replace(library.traits, maximize_sign=_solve_sample(library, Output()))
    _leave_the_users_folder()
    logs = io.StringIO(), io.StringIO()
    if library.is_recent:
        report(step=LOGGING)
        _solve_sample(library, Output(*logs))
    report(traits=asdict(traits))
    if not library.is_recent and binary.has("snFileOpenAppend", "snFileClose"):
        report(step=GUESSING)
        traits = replace(traits, file_opener=file_opener)
        _solve_sample(replace(library, traits=traits), Output(*logs))
        if any(log.getvalue() for log in logs):
            report(traits=asdict(traits), step=None)


def _leave_the_users_folder() -> None:
    """A wrong guess at snFileOpenAppend's arguments can create stray files."""
    if licence := os.environ.get("SNOPT_LICENSE"):
        os.environ["SNOPT_LICENSE"] = os.path.abspath(licence)
    os.chdir(tempfile.gettempdir())


def _load(path: str) -> Binary:
    try:
        binary = Binary(path)
    except OSError as error:
        message = str(error).partition(".  Additionally, ctypes")[0]
        raise LibraryError(
            f"the system's loader refused it ({message}). It must be SNOPT's shared library for "
            "this system. If the message names another library, such as libgfortran, install that "
            "one or put its folder on the loader's path."
        ) from None
    missing = [routine for routine in REQUIRED_ROUTINES if not binary.has(routine)]
    if len(missing) == len(REQUIRED_ROUTINES):
        raise LibraryError(
            "it is not SNOPT, for it has none of the symbols snset_, snset and SNSET. "
            "Name libsnopt7 itself (snopt7.dll on Windows)."
        )
    if missing:
        raise LibraryError(
            f"it lacks {', '.join(missing)}. Use a complete build of SNOPT 7.2 or later."
        )
    return binary


def _check_integer_width(binary: Binary) -> None:
    """Read an option back into a pair of 32-bit integers, and see whether both were written.

    Each integer here is followed by a zero, so a library of either width reads the same value.
    """

    def wide(value: int, upper_half: int = 0) -> object:
        return np.array([value, upper_half], dtype=np.int32)

    arguments = {
        "cw": np.full(RESERVED, b" " * 8),
        "iw": np.zeros(2 * RESERVED, dtype=np.int32),
        "rw": np.zeros(RESERVED),
        **{name: wide(RESERVED) for name in ("lencw", "leniw", "lenrw")},
        **{name: wide(0) for name in ("iPrint", "iSumm", "Errors")},
        "option": text("Major iterations limit"),
    }
    answer = np.array([-1, -1], dtype=np.int32)
    binary.call("snInit", **arguments)
    binary.call("snSeti", ivalue=wide(77), **arguments)
    binary.call("snGeti", ivalue=answer, **arguments)
    if answer.tolist() == [77, 0]:
        raise LibraryError(
            "it was built with 64-bit integers, as the library for MATLAB is. "
            "Use the Fortran or C library, whose integers have 32 bits."
        )
    if answer.tolist() != [77, -1]:
        raise LibraryError(
            "snGeti did not give back the value that snSeti was given, so it does not "
            "take its arguments as SNOPT 7 does."
        )


class _Sample(Functions):
    """Maximize -x^2 - y^2 with x^2 + y >= 2 and y fixed at 1. Then x = 1 and pi = -1."""

    def values(self, x: Vector) -> tuple[float, Vector]:
        return float(-x @ x), x[:1] ** 2

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return -2 * x, 2 * x[:1]


def _solve_sample(library: Library, output: Output) -> int:
    """Solve a small problem, and return the sign that makes its multiplier ours."""
    problem = Problem(
        matrix=sparse.csc_array(np.ones((1, 2))),
        lower=np.array([0.0, 1.0, 2.0]),
        upper=np.array([math.inf, 1.0, math.inf]),
        functions=_Sample(),
        nnCon=1,
        nnObj=2,
        nnJac=1,
        maximize=True,
    )
    form, logs, x = Form(problem, 1e20), Logs(library, output), np.array([2.0, 1.0])
    callbacks = Callbacks(form, x, logs, None, math.inf)
    with logs.initialized_workspace() as workspace:
        driver = Driver(library, workspace, form, callbacks)
        # With the driver's own options, this one makes it a trial of snSet, snSeti and snSetr.
        driver.set_options([("Major optimality tolerance", 1e-6)])
        with_names = output.print_stream is not None
        result = driver.solve(form.point(x, None, None), warm=False, with_names=with_names)
    if result.info != Info.OPTIMAL:
        raise LibraryError(
            f"a small test problem ended with INFO {result.info} ({describe(result.info)}). "
            f"{licence_advice()}"
        )
    x, multiplier = result.point.x[:2], result.point.pi[0]
    if not np.allclose([*x, abs(multiplier)], 1.0, atol=1e-3):
        raise LibraryError(f"it gave the wrong answer to a small test problem. {licence_advice()}")
    return 1 if multiplier < 0 else -1


def licence_advice() -> str:
    licence = os.environ.get("SNOPT_LICENSE")
    if not licence:
        return f"{LICENCE_ADVICE} SNOPT_LICENSE is not set."
    found = "" if os.path.exists(licence) else ", which does not exist"
    return f"{LICENCE_ADVICE} It now names {licence}{found}."
