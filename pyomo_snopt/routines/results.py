"""What the solve routines return, under the names of their Fortran output arguments."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pyomo_snopt.core.info import describe
from pyomo_snopt.core.problem import Indices, Iteration, Solution, Vector


@dataclass(frozen=True, eq=False)
class Result:
    INFO: int
    #: What INFO means, and what it leaves unsaid, such as which derivative is wrong.
    message: str
    #: The whole objective, with its linear part and ObjAdd; NaN if it was never evaluated.
    objective: float
    nS: int
    nInf: int
    sInf: float
    major_iterations: int
    minor_iterations: int
    #: Calls of the busiest callback, including those for differences and checks.
    evaluations: int
    #: The major iterations, where the backend reports them.
    history: list[Iteration] = field(repr=False)


@dataclass(frozen=True, eq=False)
class ResultA(Result):
    """The outputs of snOptA. F[ObjRow] leaves out ObjAdd."""

    x: Vector
    xstate: Indices
    xmul: Vector
    F: Vector
    Fstate: Indices
    Fmul: Vector


@dataclass(frozen=True, eq=False)
class ResultB(Result):
    """The outputs of snOptB and snOptC. x, hs and rc cover the variables and then the rows."""

    x: Vector
    hs: Indices
    pi: Vector
    rc: Vector
    #: The nonlinear part of the objective.
    Obj: float


def common_fields(solution: Solution, evaluations: int) -> dict[str, Any]:
    return {
        "INFO": int(solution.info),
        "message": ": ".join(filter(None, [describe(solution.info), solution.detail])),
        "objective": float(solution.objective),
        "nS": solution.nS,
        "nInf": int(solution.nInf),
        "sInf": float(solution.sInf),
        "major_iterations": solution.major_iterations,
        "minor_iterations": solution.minor_iterations,
        "evaluations": evaluations,
        "history": solution.history,
    }
