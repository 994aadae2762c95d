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
        self.seconds = 0.0
        self.factorizations = 0
        self.solves = 0

    def load(self, curvature: Curvature, jacobian: Vector, slope: float) -> None:
        """Set H and J. `slope` is the objective's gradient per unit of a typical step."""
        began = perf_counter()
        n = self.n
        self.curvature = curvature
        self._matrix.load(np.concatenate((curvature.entries, jacobian)))
        self._factored: Vector | None = None
        self.hessian_diagonal = np.zeros(n)
        self.hessian_diagonal[self._diagonal_columns] = curvature.entries[self._on_diagonal]
        #: The size of a large entry of H, against which regularization is measured.
        self.stiffness = max(largest(curvature.entries), slope) or 1.0
        row_norms = sum_at(self.pattern.jacobian_rows, jacobian * jacobian, self.m)
        self._row_norms = np.maximum(row_norms, 1e-20)
        if self._matrix.pivots_for_stability:
            flat = T("drho", 1e-14) * np.abs(self.hessian_diagonal) + T("drho2", 1e-12) * (slope or self.stiffness)
            self._dependent = T("ddel", 1e-12)
        else:
            flat = np.full(n, T("srho", 1e-10) * self.stiffness)
            self._dependent = T("sdel", 1e-9)
        self._flat = flat
        self.seconds += perf_counter() - began

    def product(self, vector: Vector) -> Vector:
        """K @ vector."""
        result = self._matrix.product(vector)
        border = self.curvature.border
        if border is not None:
            width = border.shape[1]
            result[:width] += (self.curvature.signs * border.dot(vector[:width])).dot(border)
        return result

    def factor(self, diagonal: Vector, shift: float = 0.0) -> bool:
        """Factor K + diag(d); return whether H is positive definite where the rows let x move.

        `shift` is the size of what d adds to H as a whole, as against barrier terms.
        """
        if self._factored is not None and (diagonal == self._factored).all():
            return True
        began = perf_counter()
        self.factorizations += 1
        stiffness = self.stiffness + shift
        compliance = self._row_norms / stiffness
        regularization = np.concatenate((self._flat, -self._dependent * compliance))
        negative = self._matrix.factor(diagonal + regularization)
        success = negative is not None and (negative == self.m or self.curvature.is_convex)
        self._factored = diagonal if success else None
        if success:
            magnitude = np.abs(diagonal)
            self._finite_diagonal = np.where(magnitude < np.inf, diagonal, 0.0)
            magnitude[: self.n] += stiffness
            magnitude[self.n :] += compliance
            self._weights = 1.0 / magnitude
            if self.curvature.border is not None:
                success = self._factor_border(self.curvature.border)
        self.seconds += perf_counter() - began
        return success

    def solve(self, rhs: Vector, accuracy: float = 1e-12) -> Vector:
        """Solve with the last factors, refining until the relative residual is below `accuracy`."""
        began = perf_counter()
        solution = self._solve_once(rhs)
        target = accuracy**2 * self._squared_norm(rhs)
        residual = rhs - self.product(solution) - self._finite_diagonal * solution
        error = self._squared_norm(residual)
        for _ in range(REFINEMENT_STEPS):
            if not error > target:
                break
            refined = solution + self._solve_once(residual)
            residual = rhs - self.product(refined) - self._finite_diagonal * refined
            previous, error = error, self._squared_norm(residual)
            if error < 0.9 * previous:
                solution = refined
            if not error < 0.25 * previous:
                break
        self.seconds += perf_counter() - began
        return solution

    def _squared_norm(self, residual: Vector) -> float:
        return float((residual * self._weights).dot(residual))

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
