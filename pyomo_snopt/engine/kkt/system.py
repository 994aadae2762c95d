"""Solves with K + diag(d), where K = [[H, J'], [J, 0]].

Vectors stack n entries for the variables on m for the rows. The first n entries of d are
nonnegative and the rest nonpositive; an infinite one fixes its unknown at zero, which is how a
variable is held on a bound or a row is left out.

The matrix that is factored has a little more on its diagonal, so that dependent rows and flat
directions do no harm. Iterative refinement then takes that out again wherever it can.
"""

from __future__ import annotations

from time import perf_counter

import numpy as np

from pyomo_snopt.engine.arrays import largest, sum_at
from pyomo_snopt.engine.kkt.dense import DenseMatrix
from pyomo_snopt.engine.kkt.pattern import Curvature, Pattern
from pyomo_snopt.engine.kkt.sparse import SparseMatrix
from pyomo_snopt.engine.tune import T
from pyomo_snopt.problem import Vector

#: Dense factors win up to this order, and at any order once this share of K is nonzero.
DENSE_ORDER = T("dense", 200)
DENSE_SHARE = 0.2
REFINEMENT_STEPS = T("refsteps", 6)


class KKT:
    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.n, self.m = pattern.n, pattern.m
        entries = len(pattern.hessian_rows) + len(pattern.jacobian_rows)
        dense = pattern.order <= DENSE_ORDER or 2 * entries > DENSE_SHARE * pattern.order**2
        self._matrix = DenseMatrix(pattern) if dense else SparseMatrix(pattern)
        self.is_dense = dense
        self._on_diagonal = np.flatnonzero(pattern.hessian_rows == pattern.hessian_columns)
        self._diagonal_columns = pattern.hessian_columns[self._on_diagonal]
        self.begin_solve()

    def begin_solve(self) -> None:
        """Forget all that an earlier solve found out, so that it cannot change this one's path."""
        self.seconds = self.error = 0.0
        self.factorizations = self.solves = 0
        #: A multiplier on the regularization, raised when rounding has spoiled the factors.
        self.caution = 1.0

    def load(self, curvature: Curvature, jacobian: Vector, slope: float) -> None:
        """Set H and J. `slope` is the objective's gradient per unit of a typical step."""
        began = perf_counter()
        n = self.n
        self.curvature = curvature
        self.caution = max(1.0, T("cdecay", 0.7) * self.caution)
        self._matrix.load(np.concatenate((curvature.entries, jacobian)))
        self._factored: Vector | None = None
        self.hessian_diagonal = np.zeros(n)
        self.hessian_diagonal[self._diagonal_columns] = curvature.entries[self._on_diagonal]
        #: The size of a large entry of H.
        self.stiffness = max(largest(curvature.entries), slope) or 1.0
        self.slope = slope or self.stiffness
        pattern, entries = self.pattern, np.abs(curvature.entries)
        sums = sum_at(pattern.hessian_rows, entries, n) + sum_at(pattern.hessian_columns, entries, n)
        #: The absolute row sums of H.
        self.row_sums = sums - np.abs(self.hessian_diagonal)
        curved = self.row_sums[self.row_sums > 1e-12 * self.stiffness]
        typical = float(np.exp(np.log(curved).sum() / len(curved))) if len(curved) else self.slope
        self._stiffnesses = self.row_sums + T("floor", 0.1) * max(typical, T("fslope", 1e-3) * slope)
        self._squares = jacobian * jacobian
        self.seconds += perf_counter() - began

    def product(self, vector: Vector) -> Vector:
        """K @ vector."""
        result = self._matrix.product(vector)
        border = self.curvature.border
        if border is not None:
            width = border.shape[1]
            result[:width] += (self.curvature.signs * border.dot(vector[:width])).dot(border)
        return result

    def bend(self, step: Vector) -> float:
        """step' H step."""
        return float(step.dot(self.product(np.concatenate((step, np.zeros(self.m))))[: self.n]))

    def factor(self, diagonal: Vector, shift: Vector | float = 0.0) -> bool:
        """Factor K + diag(d); return whether H is positive definite where the rows let x move.

        `shift` is the size of what d adds to H as a whole, as against barrier terms.
        """
        if self._factored is not None and (diagonal == self._factored).all():
            return True
        began = perf_counter()
        self.factorizations += 1
        n, pattern = self.n, self.pattern
        stiffness = self._stiffnesses + shift
        raised = stiffness + np.minimum(np.where(diagonal[:n] < np.inf, diagonal[:n], 0.0), T("cap", 1e4) * stiffness)
        compliance = sum_at(pattern.jacobian_rows, self._squares / raised[pattern.jacobian_columns], self.m)
        compliance += 1e-20 / self.stiffness
        if self.is_dense:
            flat = T("drho", 1e-14) * np.abs(self.hessian_diagonal) + T("drho2", 1e-12) * self.slope
            regularization = np.concatenate((flat, -T("ddel", 1e-12) * compliance))
        else:
            flat = T("srho", 1e-7) * stiffness
            pivots = np.abs(self.hessian_diagonal + diagonal[:n]) + flat
            rounding = sum_at(pattern.jacobian_rows, self._squares / pivots[pattern.jacobian_columns], self.m)
            regularization = np.concatenate((flat, -T("sdel", 1e-11) * compliance - T("seps", 1e-16) * rounding))
        while True:
            negative = self._matrix.factor(diagonal + self.caution * regularization)
            # Only rounding gives too few negative pivots, or too many with a convex Hessian.
            spoiled = negative is None or negative < self.m or (negative > self.m and self.curvature.is_convex)
            if not (spoiled and self.regularize_more()):
                break
            self.factorizations += 1
        success = negative is not None and (negative == self.m or self.curvature.is_convex)
        self._factored = diagonal if success else None
        if success:
            magnitude = np.abs(diagonal)
            self._finite_diagonal = np.where(magnitude < np.inf, diagonal, 0.0)
            magnitude[: self.n] += stiffness
            magnitude[self.n :] += compliance
            self._weights = magnitude**-0.5
            self._inverse_weights = np.where(magnitude < np.inf, 1.0 / self._weights, 0.0)
            if self.curvature.border is not None:
                success = self._factor_border(self.curvature.border)
        self.seconds += perf_counter() - began
        return success

    def solve(self, rhs: Vector, accuracy: float = 1e-12) -> Vector:
        """Solve with the last factors, refining until the relative residual is below `accuracy`."""
        began = perf_counter()
        solution = self._solve_once(rhs)
        residual = (rhs - self._apply(solution)) * self._weights
        scaled = rhs * self._weights
        size, error = scaled.dot(scaled), residual.dot(residual)
        earlier: list[tuple[Vector, Vector]] = []
        # Conjugate residuals: plain refinement is too slow on the smooth modes of a fine grid.
        while error > accuracy**2 * size and len(earlier) < REFINEMENT_STEPS:
            direction = self._solve_once(residual * self._inverse_weights)
            image = self._apply(direction) * self._weights
            for old_direction, old_image in earlier:
                overlap = image.dot(old_image)
                direction -= overlap * old_direction
                image -= overlap * old_image
            norm = np.sqrt(image.dot(image))
            share = residual.dot(image) / norm
            if not (share**2 > T("gcr", 0.1) * error and norm**2 > T("gcrn", 1e-10) * error):
                break
            earlier.append((direction / norm, image / norm))
            solution += share * earlier[-1][0]
            residual -= share * earlier[-1][1]
            error = residual.dot(residual)
        self.error = np.sqrt(error / size) if size else 0.0
        self.seconds += perf_counter() - began
        return solution

    def regularize_more(self) -> bool:
        """Answer factors that rounding has spoiled; return False once that cannot be the cause."""
        if self.caution >= 1e4:
            return False
        self.caution *= 10.0
        return True

    def _apply(self, vector: Vector) -> Vector:
        return self.product(vector) + self._finite_diagonal * vector

    def _factor_border(self, border: Vector) -> bool:
        """Prepare the Sherman-Morrison-Woodbury formula."""
        padded = np.zeros((len(border), self.pattern.order))
        padded[:, : border.shape[1]] = border
        self._border_solves = np.array([self._matrix.solve(row) for row in padded])
        capacitance = self._border_solves[:, : border.shape[1]] @ border.T
        capacitance[np.diag_indices(len(border))] += self.curvature.signs
        try:
            self._capacitance_inverse = np.linalg.inv(capacitance)
        except np.linalg.LinAlgError:
            self._factored = None
            return False
        return True

    def _solve_once(self, rhs: Vector) -> Vector:
        self.solves += 1
        solution = self._matrix.solve(rhs)
        border = self.curvature.border
        if border is not None:
            weights = self._capacitance_inverse.dot(border.dot(solution[: border.shape[1]]))
            solution -= weights.dot(self._border_solves)
        return solution
