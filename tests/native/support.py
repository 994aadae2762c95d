"""A problem with a known answer, and other builds of the library, for the native tests."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from pyomo_snopt.backends import Output, select
from pyomo_snopt.backends.run import run
from pyomo_snopt.core.problem import Functions, Problem, Start
from pyomo_snopt.options import Options

REPOSITORY = Path(__file__).resolve().parents[2]
NATIVE = REPOSITORY / "native"
INF = np.inf

# The answer to `sample`, which is also the problem of the programs in callers/.
X, PI, RC4, OBJECTIVE = [1, 2, 2, 0], [-1, 2], 1, 11


class Given(Functions):
    """Functions from plain callables. `hook` sees each point first, and may raise."""

    def __init__(self, values, derivatives, hook=None):
        self._values, self._derivatives, self._hook = values, derivatives, hook
        self.points = []

    def values(self, x):
        self.points.append(x.copy())
        if self._hook:
            self._hook(x, len(self.points))
        fObj, fCon = self._values(x)
        return float(fObj), np.array(fCon, dtype=float)

    def derivatives(self, x):
        return tuple(np.array(part, dtype=float) for part in self._derivatives(x))


def sample(hook=None, maximize=False, **more):
    """nnObj differs from nnJac, and there are linear rows, columns and objective terms."""
    sign, centre = -1 if maximize else 1, np.array([2, 4, 1])
    functions = Given(
        lambda x: (sign * ((x - centre) ** 2).sum(), [x[0] ** 2 + x[1] ** 2]),
        lambda x: (sign * 2 * (x - centre), 2 * x[:2]),
        hook,
    )
    return Problem(
        sparse.csc_array(np.array([[1.0, 1, 0, -1], [0, 0, 1, 1], [0, 0, 0, 4 * sign]])),
        np.array([-INF, -INF, -INF, 0, -INF, 2, -INF]),
        np.array([INF, INF, INF, INF, 5, INF, INF]),
        functions,
        nnCon=1,
        nnObj=3,
        nnJac=2,
        iObj=2,
        ObjAdd=5.0 * sign,
        maximize=maximize,
        **more,
    )


def linear(matrix, lower, upper, **more):
    nothing = Given(lambda x: (0, []), lambda x: ([], []))
    bounds = np.array(lower, dtype=float), np.array(upper, dtype=float)
    return Problem(sparse.csc_array(np.array(matrix, dtype=float)), *bounds, nothing, **more)


def solve(library, problem, *lines, start=None, output=None, monitor=None):
    """Solve on this library, or on the Python engine if it is None, with these option lines."""
    options = Options()
    for line in lines:
        options.set(line)
    backend = select("native" if library else "python", library)
    start = start or Start(np.full(problem.n, 3.0))
    return run(backend, problem, start, options, output or Output(), monitor)


def assert_solved(solution, sign=1):
    assert solution.info == 1, solution.detail
    found = [*solution.x[:4], *solution.pi[:2], solution.rc[3], solution.objective]
    expected = [*X, *(sign * np.array([*PI, RC4, OBJECTIVE]))]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def build_variant(folder, *options, rename=None, wrapper=None, python=sys.executable):
    """Build libsnopt7_compat with symbols renamed, and with a C file that may replace them."""
    defines = [f"-D{old}={new}" for old, new in (rename or {}).items()]
    extra = ["-fPIC", f"-I{NATIVE}", str(wrapper)] if wrapper else []
    environment = {**os.environ, "CFLAGS": shlex.join(defines), "LDFLAGS": shlex.join(extra)}
    command = [python, NATIVE / "build.py", folder, *options]
    built = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return next(Path(folder).glob("libsnopt7_compat.*"))


def build_stub(path, source, *linked):
    """Build a shared library from C source."""
    command = [*shlex.split(os.environ.get("CC", "cc")), "-shared", "-fPIC", "-xc", "-", "-o", path]
    command += ["-xnone", *linked] if linked else []
    subprocess.run(command, input=source, text=True, check=True)
    return path
