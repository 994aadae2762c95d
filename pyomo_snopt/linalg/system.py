"""Solves with K + diag(d), where K = [[H, J'], [J, 0]].

Vectors stack n entries for the variables on m for the rows. The first n entries of d are
nonnegative and the rest nonpositive; an infinite one fixes its unknown at zero, which is how a
variable is held on a bound or a row is left out.

The matrix that is factored has a little more on its diagonal, so that dependent rows and flat
directions do no harm, and refinement takes that out again wherever it can. One figure for all
would swamp the soft parts of a model that also has stiff ones. So each variable's share follows
its stiffness k (its row sum in H), and each row's its compliance, the sum of J[i, j]^2 / k[j].
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from time import perf_counter

import numpy as np

from pyomo_snopt.core.arrays import largest, sum_at
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.linalg.factorizations import DenseMatrix, Matrix, lease, matrix_for
from pyomo_snopt.linalg.factorizations.pattern import Curvature, Pattern

#: Refinement aims at this relative residual, in at most so many steps.
ACCURACY, REFINEMENT_STEPS = 1e-10, 6
#: It stops at a step that removes less than this share of the squared residual, or whose image is
#: below the second share of it.
LEAST_REMOVED, LEAST_IMAGE = 0.1, 1e-10
#: The regularization of variables and of rows, where the factorization cannot pivot.
SPARSE_FLAT, SPARSE_DEPENDENT = 1e-7, 1e-11
#: With no rows, the only factors that are used are Cholesky's, which are stable as they are.
ROWLESS_FLAT = 1e-11
#: The same where it can pivot: shares of H's diagonal and of the reference, and that of the rows.
DENSE_FLAT, DENSE_FLAT_REFERENCE, DENSE_DEPENDENT = 1e-14, 1e-12, 1e-12
#: A pivot below this many times its regularization is weak. Eliminating it leaves the second
#: figure, over the pivot, as rounding on its rows' diagonals.
WEAK_PIVOT, PIVOT_ROUNDING = 1e3, 1e-15
#: Spoiled factors multiply the regularization by this, up to the limit. It then decays.
REGULARIZATION_GROWTH, MOST_REGULARIZATION, REGULARIZATION_DECAY = 10.0, 1e4, 0.7
#: Where it holds the steps back, a share of it is left at a time, which then grows back by degrees.
SHARE_CUT, SHARE_GROWTH = 1e-2, 1.3
#: The least shares of the rows' and of the variables'.
LEAST_ROW_SHARE, LEAST_FLAT_SHARE = 1e-5, 1e-8
#: While the rows' is cut, solves are refined to this accuracy, or for as long as that gains.
UTMOST = 1e-13
#: As the accuracy of a solve, this asks for no refinement at all.
ROUGH = math.inf
#: Curvature below this share of the largest counts as none.
NO_CURVATURE = 1e-12
#: Every stiffness includes this share of the typical one, which is at least the second share of
#: the reference. A barrier term raises it by at most the third factor.
INHERITED, LEAST_TYPICAL, MOST_STIFFENING = 0.1, 1e-3, 1e4
#: The compliance of an empty row, times the largest stiffness.
LEAST_COMPLIANCE = 1e-20


class KKT:
    def __init__(self, pattern: Pattern, choice: str = "automatic") -> None:
        """`choice` is the option Factorization."""
        self.pattern, self.choice = pattern, choice
        self.n, self.m = pattern.n, pattern.m
        self._on_diagonal = np.flatnonzero(pattern.hessian_rows == pattern.hessian_columns)
        self._diagonal_columns = pattern.hessian_columns[self._on_diagonal]
        self._check_time: Callable[[], None] | None = None
        self._note: Callable[[str], None] | None = None
        #: What the solve in hand undoes when it ends, until the matrix has added its part.
        self._undo: ExitStack | None = None
        self.seconds = 0.0
        #: A multiplier on the regularization, raised when rounding has spoiled the factors.
        self._regularization_factor = 1.0
        #: What is left of the usual regularization of the rows and of the variables.
        self._row_share = self.flat_share = 1.0

    @contextmanager
    def in_use(self, check_time: Callable[[], None], note: Callable[[str], None]) -> Iterator[None]:
        """Serve one solve. Nothing that an earlier one found out may change its path."""
        self.seconds, self._regularization_factor, self._row_share, self.flat_share = (
            0.0,
            1.0,
            1.0,
            1.0,
        )
        self._check_time, self._note = check_time, note
        try:
            with ExitStack() as self._undo:
                yield
        finally:
            self._check_time = self._note = self._undo = None

    @cached_property
    def is_dense(self) -> bool:
        return isinstance(self._matrix, DenseMatrix)

    @cached_property
    def _matrix(self) -> Matrix:
        """Ordering takes time, and a square system may never need it."""
        self._look_at_clock()
        return matrix_for(self.pattern, self.choice, self._write_note, self._look_at_clock)

    def _look_at_clock(self) -> None:
        if self._check_time is not None:
            self._check_time()

    def _write_note(self, line: str) -> None:
        if self._note is not None:
            self._note(line)

    def load(self, curvature: Curvature, jacobian: Vector, reference: float) -> None:
        """Set H and J. `reference` is a curvature to measure by where H has none."""
        began = perf_counter()
        n, pattern, sizes = self.n, self.pattern, np.abs(curvature.entries)
        self.curvature = curvature
        if self._undo is not None:
            self._undo.enter_context(lease(self._matrix))
            self._undo = None
        self._matrix.load(curvature.entries, jacobian)
        self._factored: bytes | None = None
        self._regularization_factor = max(1.0, REGULARIZATION_DECAY * self._regularization_factor)
        self._row_share = min(1.0, SHARE_GROWTH * self._row_share)
        self.flat_share = min(1.0, SHARE_GROWTH * self.flat_share)
        self.hessian_diagonal = np.zeros(n)
        self.hessian_diagonal[self._diagonal_columns] = curvature.entries[self._on_diagonal]
        self._diagonal_sizes = np.abs(self.hessian_diagonal)
        sums = sum_at(pattern.hessian_rows, sizes, n) + sum_at(pattern.hessian_columns, sizes, n)
        #: The absolute row sums of H.
        self.row_sums = sums - self._diagonal_sizes
        dominant = (
            np.count_nonzero(2 * self.hessian_diagonal >= (1 - NO_CURVATURE) * self.row_sums) == n
        )
        self.is_convex = curvature.is_convex or bool(dominant and curvature.border is None)
        #: The size of a large entry of H.
        self.stiffness = max(largest(sizes), reference) or 1.0
        self.reference = reference or self.stiffness
        # A variable with no curvature of its own inherits some through the rows.
        curved = self.row_sums[self.row_sums > NO_CURVATURE * self.stiffness]
        typical = math.exp(np.log(curved).sum() / len(curved)) if len(curved) else self.reference
        self._stiffnesses = self.row_sums + INHERITED * max(typical, LEAST_TYPICAL * reference)
        self.seconds += perf_counter() - began

    def product(self, vector: Vector) -> Vector:
        """K @ vector."""
        result = self._matrix.product(vector)
        border = self.curvature.border
        if border is not None:
            width = border.shape[1]
            result[:width] += (self.curvature.signs * border.dot(vector[:width])).dot(border)
        return result

    def along(self, step: Vector) -> Vector:
        """(H @ step, J @ step)."""
        return self.product(np.concatenate((step, np.zeros(self.m))))

    def curvature_along(self, step: Vector) -> float:
        """step' H step."""
        return float(step.dot(self.along(step)[: self.n]))

    def factor(self, diagonal: Vector, shift: Vector | float = 0.0) -> bool:
        """Factor K + diag(d); return whether H is positive definite where the rows let x move.

        `shift` is the part of d that is added to H as a whole, as against barrier terms.
        """
        key = diagonal.tobytes()
        if key == self._factored:
            return True
        began, self._factored = perf_counter(), None
        n, convex = self.n, self.is_convex
        magnitude = np.abs(diagonal)
        finite = magnitude < np.inf
        self._finite_diagonal = np.where(finite, diagonal, 0.0)
        stiffness = self._stiffnesses + shift
        stiffened = stiffness + np.minimum(self._finite_diagonal[:n], MOST_STIFFENING * stiffness)
        compliance = self._matrix.squares_times(1.0 / stiffened) + LEAST_COMPLIANCE / self.stiffness
        regularization, weak = self._regularization(diagonal, stiffness, compliance)
        while True:
            self._look_at_clock()
            negative = self._matrix.factor(
                diagonal + self._regularization_factor * regularization, weak, convex
            )
            # Only rounding gives too few negative pivots, or too many with a convex Hessian.
            spoiled = negative is None or negative < self.m or (negative > self.m and convex)
            if not (spoiled and self.regularize_more()):
                break
        if negative is not None and self.curvature.border is not None:
            negative = self._factor_border(self.curvature.border, negative)
        success = negative is not None and (negative == self.m or convex)
        if success:
            roots = np.sqrt(magnitude + np.concatenate((stiffness, compliance)))
            self._weights, self._inverse_weights = 1.0 / roots, np.where(finite, roots, 0.0)
        self._factored = key if success else None
        self.seconds += perf_counter() - began
        return success

    def regularize_more(self) -> bool:
        """Answer factors that rounding has spoiled; return False once that cannot be the cause."""
        if self._regularization_factor >= MOST_REGULARIZATION:
            return False
        if self._row_share < SHARE_CUT:
            self._row_share *= REGULARIZATION_GROWTH
        self._regularization_factor *= REGULARIZATION_GROWTH
        return True

    def regularize_rows_less(self) -> bool:
        """Answer sparse solves that fail to meet their rows, and refine the next ones further.

        The regularization is a proximal term on the multipliers. Where rows are nearly dependent
        it holds back the large change that they need, by more than refinement can make up.
        Return whether it has fallen much.
        """
        before, self._row_share = self._row_share, max(SHARE_CUT * self._row_share, LEAST_ROW_SHARE)
        return before > REGULARIZATION_GROWTH * self._row_share

    def regularize_variables_less(self) -> None:
        """Answer steps that crawl along a flat direction, as the proximal term lets them."""
        self.flat_share = max(SHARE_CUT * self.flat_share, LEAST_FLAT_SHARE)

    def solve(self, rhs: Vector, accuracy: float = ACCURACY) -> Vector:
        """Solve with the last factors, to a relative residual of `accuracy` if possible."""
        began = perf_counter()
        solution = self._solve_once(rhs)
        if accuracy < ROUGH:
            self._refine(solution, rhs, accuracy if self._row_share == 1 else min(accuracy, UTMOST))
        self.seconds += perf_counter() - began
        return solution

    def _refine(self, solution: Vector, rhs: Vector, accuracy: float) -> None:
        """Conjugate residuals, since plain refinement is slow on the smooth modes of a fine grid.

        It stops when a step gains little, as on an inconsistent system.
        """
        scaled = rhs * self._weights
        residual = scaled - self._weighted_product(solution)
        target, error = accuracy**2 * scaled.dot(scaled), residual.dot(residual)
        earlier: list[tuple[Vector, Vector]] = []
        while error > target and len(earlier) < REFINEMENT_STEPS:
            direction = self._solve_once(residual * self._inverse_weights)
            image = self._weighted_product(direction)
            for old_direction, old_image in earlier:
                overlap = image.dot(old_image) / old_image.dot(old_image)
                direction -= overlap * old_direction
                image -= overlap * old_image
            squared, overlap = image.dot(image), residual.dot(image)
            if not (squared > LEAST_IMAGE * error and overlap**2 > LEAST_REMOVED * squared * error):
                break
            earlier.append((direction, image))
            solution += overlap / squared * direction
            residual -= overlap / squared * image
            error = residual.dot(residual)

    def _regularization(
        self, diagonal: Vector, stiffness: Vector, compliance: Vector
    ) -> tuple[Vector, bool]:
        """Return it, and whether some variable's pivot consists of little else."""
        if self.is_dense:
            flat = DENSE_FLAT * self._diagonal_sizes
            flat += DENSE_FLAT_REFERENCE * self.flat_share * self.reference
            return np.concatenate((flat, -DENSE_DEPENDENT * self._row_share * compliance)), False
        flat = max(SPARSE_FLAT * self.flat_share * bool(self.m), ROWLESS_FLAT) * stiffness
        pivots = np.abs(self.hessian_diagonal + diagonal[: self.n]) + flat
        rows = SPARSE_DEPENDENT * compliance
        weak = bool(np.count_nonzero(pivots < WEAK_PIVOT * flat))
        if weak:
            rows += self._matrix.squares_times(PIVOT_ROUNDING / pivots)
        return np.concatenate((flat, -self._row_share * rows)), weak

    def _weighted_product(self, vector: Vector) -> Vector:
        result = self.product(vector)
        result += self._finite_diagonal * vector
        result *= self._weights
        return result

    def _factor_border(self, border: Vector, negative: int) -> int | None:
        """Prepare the Sherman-Morrison-Woodbury formula, and count the negative eigenvalues anew.

        With the border, that count changes by the positive eigenvalues of the capacitance matrix,
        less the positive signs (Haynsworth's inertia formula).
        """
        padded = np.zeros((len(border), self.pattern.order))
        padded[:, : border.shape[1]] = border
        self._border_solves = np.array([self._matrix.solve(row) for row in padded])
        capacitance = self._border_solves[:, : border.shape[1]] @ border.T
        capacitance[np.diag_indices(len(border))] += self.curvature.signs
        try:
            self._capacitance_inverse = np.linalg.inv(capacitance)
            positive = np.count_nonzero(np.linalg.eigvalsh(capacitance) > 0)
        except np.linalg.LinAlgError:
            return None
        return negative + int(positive - np.count_nonzero(np.asarray(self.curvature.signs) > 0))

    def _solve_once(self, rhs: Vector) -> Vector:
        solution = self._matrix.solve(rhs)
        border = self.curvature.border
        if border is not None:
            weights = self._capacitance_inverse.dot(border.dot(solution[: border.shape[1]]))
            solution -= weights.dot(self._border_solves)
        return solution
