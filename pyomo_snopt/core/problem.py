"""What the front ends and the backends share: a Problem goes in and a Solution comes out.

The problem is in SNOPTB form, with 0-based indices:

    minimize or maximize   fObj(x[:nnObj]) + (row iObj) + ObjAdd
    subject to             lower <= (x, rows(x)) <= upper

Row i < nnCon is fCon(x[:nnJac])[i] + matrix[i, nnJac:] @ x[nnJac:]; later rows are matrix[i] @ x.

A multiplier is the derivative of the optimal objective, in the problem's own sense, with respect
to the active bound. So grad(objective) = J' pi + rc[:n] in both senses, and rc[n:] = pi.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

AT_LOWER, AT_UPPER, SUPERBASIC, BASIC = range(4)


@dataclass(frozen=True, eq=False)
class Elements:
    """The parts of the nonlinear functions whose second derivatives must be learned."""

    #: The nonlinear row of each element, or nnCon for the objective. An owner is the plain sum of
    #: its elements, its exact part and terms that are linear in x.
    owners: Indices
    #: Element e depends on columns[starts[e]:starts[e + 1]], each column once.
    starts: Indices
    columns: Indices


class Functions(ABC):
    """The nonlinear part of a Problem. Each `x` holds the first nnL variables and is read-only.

    A point is undefined if a method raises `Undefined` or returns a non-finite number; raising
    `Stop` ends the solve. The caller may keep the returned arrays.
    """

    #: (rows, columns) of the Hessian's lower triangle, each entry once; None without a Hessian.
    hessian_pattern: tuple[Indices, Indices] | None = None

    #: The same for the part that has second derivatives, when another part lacks them.
    partial_hessian_pattern: tuple[Indices, Indices] | None = None

    #: The evaluations of user code so far, beyond one for each call of `values`.
    extra_calls: int = 0

    #: When True, NaN in the result of `derivatives` means "estimate this entry", not "undefined".
    has_missing_derivatives: bool = False

    #: Whether the bounds and linear rows must hold at each evaluation, as SNOPT promises to code
    #: that a user wrote. Compiled expressions can be tried anywhere within the bounds.
    needs_linear_rows: bool = True

    @abstractmethod
    def values(self, x: Vector) -> tuple[float, Vector]:
        """Return fObj and fCon."""

    @abstractmethod
    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        """Return gObj, and gCon in the order of `Problem.jacobian_slots`."""

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        """Return the Hessian of objective_weight * fObj + row_weights @ fCon, on its pattern."""
        raise TypeError(f"{type(self).__name__} has no second derivatives")

    def partial_hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        """Return the same for all but `elements(exact=True)`, on `partial_hessian_pattern`."""
        raise TypeError(f"{type(self).__name__} has no partial Hessian")

    def elements(self, exact: bool) -> Elements | None:
        """Return every nonlinear term or, with `exact`, those that lack second derivatives.

        None means that nothing finer is known than the Jacobian's pattern.
        """
        return None

    def element_gradients(self, x: Vector) -> Vector:
        """Return the gradients, in the order of the columns that `elements` last gave.

        Just after `derivatives(x)`, this calls no user code.
        """
        raise TypeError(f"{type(self).__name__} has no elements")

    def value_noise(self) -> tuple[float, Vector] | None:
        """Estimate the absolute noise of fObj and fCon; None while it is unknown."""
        return None

    def expect_noise(self, precision: float) -> None:  # noqa: B027
        """Fit estimated derivatives to values with this relative noise."""

    def resize(self, sizes: Vector) -> bool:
        """Fit estimated derivatives to variables of these sizes; return whether any changed."""
        return False

    def sharpen(self) -> bool:
        """Make estimated derivatives more accurate from now on; return whether that changed any."""
        return False


@dataclass(eq=False)
class Problem:
    """A nonlinear program. Absent bounds are IEEE infinities, and there may be no rows at all."""

    #: m by n with sorted indices. Stored entries of the nonlinear block only mark the pattern.
    matrix: sparse.csc_array
    lower: Vector
    upper: Vector
    functions: Functions
    nnCon: int = 0
    nnObj: int = 0
    nnJac: int = 0
    iObj: int | None = None
    ObjAdd: float = 0.0
    maximize: bool = False
    name: str = ""
    #: The name of column j, or of row j - n. A function, since building every name is slow.
    name_of: Callable[[int], str] | None = None
    #: The user's factors (scaled = factor * original) for the columns and rows, if any.
    scale_factors: Vector | None = None
    objective_scale_factor: float | None = None
    #: The constant of each row that has been moved into its bounds. It is one of the row's terms.
    row_constants: Vector | None = None
    #: Finds where each column and row stood in the first release's files, if that may differ.
    former_positions: Callable[[], Indices] | None = None

    @cached_property
    def m(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def n(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def nnL(self) -> int:
        return max(self.nnObj, self.nnJac)

    def has_finite_bound_beyond(self, size: float) -> bool:
        sizes = np.abs(np.concatenate((self.lower, self.upper)))
        return bool(np.count_nonzero(sizes >= size) > np.count_nonzero(sizes == np.inf))

    @cached_property
    def jacobian_slots(self) -> Indices:
        """Where the entries of gCon sit in `matrix.data`."""
        end = self.matrix.indptr[self.nnJac]
        return np.flatnonzero(self.matrix.indices[:end] < self.nnCon)


@dataclass(eq=False)
class Start:
    """Where a solve begins. A warm or hot start also trusts `pi` and `hs`, where given."""

    x: Vector
    kind: Literal["cold", "warm", "hot"] = "cold"
    pi: Vector | None = None
    hs: Indices | None = None
    #: `Solution.memory` of an earlier solve. What does not fit this problem is ignored.
    memory: object = None


@dataclass(frozen=True)
class Iteration:
    """One line of the major iteration log, in the problem's own sense and units."""

    major: int
    minors: int
    total_minors: int
    step: float
    evaluations: int
    feasibility: float
    optimality: float
    objective: float
    superbasics: int
    flags: str = ""
    #: The inertia correction of the step that led here, and whether restoration took that step.
    regularization: float = 0.0
    restoration: bool = False
    #: In a search, the objective of the best answer so far. Only the monitor's copy has it.
    incumbent: float | None = None
    #: Builds the Solution that this iterate stands for. Only the monitor's copy has it.
    estimate: Callable[[], Solution] | None = field(default=None, compare=False, repr=False)


#: Called with each iteration and its variables; a true result stops the solve with INFO 74.
Monitor: TypeAlias = Callable[[Iteration, Vector], bool | None]


class PhaseCost(NamedTuple):
    majors: int
    minors: int
    evaluations: int
    seconds: float


@dataclass(eq=False)
class Solution:
    """How a solve ended. `x` and `rc` cover the variables and then the rows."""

    info: int
    x: Vector
    pi: Vector
    rc: Vector
    #: The whole objective, with row iObj and ObjAdd; NaN if it was never evaluated.
    objective: float
    #: The lower (-1) or upper (+1) bound that holds each variable and row; 0 for neither.
    active: Indices
    #: Builds `hs` on demand, because choosing a basis can cost more than a warm solve.
    partition: Callable[[], Indices]
    nInf: int = 0
    sInf: float = 0.0
    major_iterations: int = 0
    minor_iterations: int = 0
    evaluations: int = 0
    history: list[Iteration] = field(default_factory=list)
    #: What the INFO code leaves unsaid, such as which derivative is wrong.
    detail: str = ""
    #: After INFO 21, a direction in the variables along which the objective keeps improving.
    ray: Vector | None = None
    undefined_points: int = 0
    last_undefined: Vector | None = None
    #: Ctrl-C ended the solve (INFO 74); the front end keeps the point and raises it again.
    interrupted: bool = False
    #: It meets Ipopt's acceptable level, and not the tolerances that were asked for.
    acceptable: bool = False
    #: Seconds spent on "derivatives" and "linear algebra", where the backend measures them.
    seconds: dict[str, float] = field(default_factory=dict)
    #: What each phase of the engine cost, in the order in which they first ran.
    phases: dict[str, PhaseCost] = field(default_factory=dict)
    #: Orderings and curvature that the same backend can reuse; it refers to no Problem.
    memory: object = None
    #: Builds the full BFGS matrix on the first nnL variables, in the user's units, if there is one.
    quasi_newton: Callable[[], Vector] | None = None
    #: Which rows fail the test of feasibility, where the backend has applied it.
    unmet_rows: Mask | None = None

    @cached_property
    def hs(self) -> Indices:
        """SNOPT's states: m basics that form a nonsingular basis, superbasics and nonbasics."""
        return self.partition()

    @property
    def nS(self) -> int:
        return int(np.count_nonzero(self.hs == SUPERBASIC))
