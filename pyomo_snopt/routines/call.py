"""A call of a solve routine, once its arguments have been checked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, TypeVar

from pyomo_snopt.basis.files import INPUTS
from pyomo_snopt.core.problem import Indices, Problem, Solution, Start, Vector
from pyomo_snopt.options import Options
from pyomo_snopt.routines import arguments
from pyomo_snopt.routines.results import Result

ResultT = TypeVar("ResultT", bound=Result, covariant=True)


class Call(Protocol[ResultT]):
    problem: Problem
    start: Start

    def user_x(self, x: Vector) -> Vector:
        """Return a copy of the Problem's variables in the caller's order."""

    def last_call(self, solution: Solution) -> None:
        """Tell the callbacks that the solve is over."""

    def result(self, solution: Solution) -> ResultT: ...


def is_eager(options: Options) -> bool:
    """Whether callbacks are asked for derivatives at trial points too."""
    return bool(options.get("Linesearch") == "Derivative")


def has_objective(problem: Problem) -> bool:
    return problem.nnObj > 0 or problem.iObj is not None


def settle_sense(options: Options, problem: Problem) -> None:
    """As in SNOPT, a problem without an objective asks for a feasible point, which is INFO 2."""
    if not has_objective(problem):
        options.set("Feasible point")


def title(Prob: object) -> str:
    if not isinstance(Prob, str):
        raise TypeError(f"Prob must be a string, not {Prob!r}")
    return Prob


def starting_point(
    options: Options,
    kind: object,
    x: Vector,
    hs: Indices | None,
    pi: Vector | None,
    bounds: Sequence[Vector],
) -> Start:
    if hs is not None:
        x, hs = arguments.settle_states(x, hs, *bounds)
    has_basis_file = any(options.get(keyword) for keyword in INPUTS)
    return Start(x, arguments.start_kind(kind, has_basis_file), pi, hs)
