"""A partitioned quasi-Newton Hessian (Nocedal and Wright, section 7.4).

Each row, or each term of a Pyomo model, learns its own small matrix from the change in its own
gradient (`elements`), and the current multipliers weight the sum. So nothing is lost when the
multipliers, the scaling or the method change. Elements that are too wide for a matrix and are not
separable share limited-memory BFGS. So do those that lie within their variables, which makes the
sum more nearly convex. What has second derivatives of its own keeps them.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import pairwise

import numpy as np

from pyomo_snopt.core.arrays import largest, sum_at
from pyomo_snopt.core.problem import Elements, Indices, Mask, Vector
from pyomo_snopt.engine.hessians.bfgs import limited_memory
from pyomo_snopt.engine.hessians.elements import ElementMatrices
from pyomo_snopt.engine.hessians.protocol import HessianModel
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.nlp.evaluator import SAMPLES, Sample
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point

#: The matrices may have this many numbers, and so many more for each entry of the Jacobian.
FREE_NUMBERS = 20_000
NUMBERS_PER_ENTRY = 20
#: Beside nonlinear rows, a wider element is often far less convex than the Lagrangian.
WIDEST_WITH_ROWS = 40
#: The published matrix has no eigenvalue below this share of the largest.
LEAST_EIGENVALUE = 1e-8


class Partitioned(HessianModel):
    def __init__(self, model: Model, keeps_exact_part: bool) -> None:
        functions, size = model.problem.functions, model.nonlinear_columns
        self._functions, self._size, self._settings = functions, size, model.settings
        exact = functions.partial_hessian_pattern if keeps_exact_part else None
        self._has_exact_part = exact is not None
        elements = functions.elements(self._has_exact_part)
        #: Where each entry is among gCon and gObj, unless the functions give their own elements.
        self._order: Indices | None = None
        if elements is None:
            elements, self._order = _rows_as_elements(model)
        self._owners, self._is_objective = elements.owners, elements.owners == model.nonlinear_rows
        widest = _widest(np.diff(elements.starts))
        widest = min(widest, WIDEST_WITH_ROWS) if model.nonlinear_rows else widest
        learned = self._elements = ElementMatrices(elements, widest)
        ends = [(learned.columns[learned.first], learned.columns[learned.second])]
        ends += [(learned.columns, learned.columns), (np.arange(size), np.arange(size))]
        ends += [] if exact is None else [exact]
        keys = np.concatenate(
            [np.maximum(*pair) * np.int64(size) + np.minimum(*pair) for pair in ends]
        )
        keys, self._slots = np.unique(keys, return_inverse=True)
        self.pattern = keys // size, keys % size
        self._gradients: deque[tuple[Vector, Vector]] = deque(maxlen=SAMPLES)
        #: The latest steps, with the changes in the elements' gradients.
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=model.settings.hessian_updates)
        self._updates, self._last_entries = 0, np.zeros(len(keys))
        model.evaluator.observers.append(self._observe)

    def at(self, model: Model, point: Point, y: Vector, objective: float = 1.0) -> Curvature:
        scale, (rows, columns) = model.scale[: self._size], self.pattern
        self._learn(scale)
        objective_weight, row_weights = model.user_weights(y, objective)
        weights = np.append(row_weights, objective_weight)[self._owners]
        is_shared = self._shared_elements(weights)
        diagonal, border, signs = self._shared_part(weights * is_shared, scale)
        if not self._updates and not self._has_exact_part:
            diagonal = diagonal + objective  # the identity, as BFGS begins
        parts = [*self._elements.weighted(weights * ~is_shared), diagonal * scale**2]
        if self._has_exact_part:
            x = model.user_x(point.x)
            parts.append(model.evaluator.hessian(x, objective_weight, row_weights))
        entries = sum_at(self._slots, np.concatenate(parts), len(rows))
        self._last_entries = entries / (abs(model.weight) * objective)
        entries /= scale[rows] * scale[columns]
        return Curvature(entries, border, signs) if len(signs) else Curvature(entries)

    def reset(self) -> bool:
        had_learned, self._updates = self._updates > 0, 0
        self._elements.forget()
        self._pairs.clear()
        return had_learned

    def learned(self) -> object:
        return copy(self._elements), tuple(self._pairs)

    def recall(self, learned: object) -> None:
        if not isinstance(learned, tuple):
            return
        (elements, pairs), own = learned, self._elements
        if np.array_equal(elements.columns, own.columns) and np.array_equal(
            elements.element, own.element
        ):
            self._elements, self._updates = copy(elements), 1
            self._pairs.extend(pairs)

    def full_matrix(self) -> Callable[[], Vector]:
        return partial(_positive_definite, self._size, self.pattern, self._last_entries)

    def _observe(self, sample: Sample) -> None:
        if self._order is None:
            gradients = np.nan_to_num(
                self._functions.element_gradients(sample.x), posinf=0, neginf=0
            )
        else:
            gradients = np.concatenate((sample.gCon, sample.gObj))[self._order]
        if self._gradients and (self._gradients[-1][0] == sample.x).all():
            self._gradients.pop()  # differences have been taken again, more accurately
        self._gradients.append((sample.x, gradients))

    def _learn(self, scale: Vector) -> None:
        for (old_x, old), (new_x, new) in pairwise(self._gradients):
            if self._updates >= self._settings.hessian_frequency:
                self.reset()
            self._elements.update(new_x - old_x, new - old, scale, self._is_objective)
            self._pairs.append((new_x - old_x, new - old))
            self._updates += 1
        while len(self._gradients) > 1:
            self._gradients.popleft()

    def _shared_elements(self, weights: Vector) -> Mask:
        learned = self._elements
        is_wide: Mask = learned.is_wide & ~learned.is_separable & (weights != 0)
        if not is_wide.any():
            return is_wide
        in_wide = np.zeros(self._size, dtype=bool)
        in_wide[learned.columns[is_wide[learned.element] & learned.is_curved]] = True
        is_outside = learned.is_curved & ~in_wide[learned.columns]
        return np.bincount(learned.element[is_outside], minlength=len(weights)) == 0

    def _shared_part(self, weights: Vector, scale: Vector) -> tuple[Vector, Vector, Vector]:
        """The scaled diagonal, border and signs of BFGS on this weighted sum of the elements."""
        learned, size, columns = self._elements, self._size, self._elements.columns
        shared = weights[learned.element] * learned.is_curved
        if not shared.any() or not self._pairs:
            return np.zeros(size), np.zeros((0, size)), np.zeros(0)
        is_shared = sum_at(columns, np.abs(shared), size) > 0
        pairs = [
            (step * scale * is_shared, sum_at(columns, shared * change, size) / scale)
            for step, change in self._pairs
        ]
        step, change = pairs[-1]
        sigma = float(np.sqrt(change.dot(change) / max(step.dot(step), 1e-300)))
        return np.where(is_shared, sigma, 0.0), *limited_memory(pairs, sigma, size)


def _rows_as_elements(model: Model) -> tuple[Elements, Indices]:
    """Each nonlinear row is one, and so is the objective."""
    problem, slots = model.problem, model.evaluator.structure.slots
    owners = np.append(model.rows[slots], np.full(problem.nnObj, problem.nnCon))
    columns = np.append(model.columns[slots], np.arange(problem.nnObj))
    order = np.argsort(owners, kind="stable")
    order = order[(model.lower < model.upper)[columns[order]]]
    present, starts = np.unique(owners[order], return_index=True)
    return Elements(present, np.append(starts, len(order)), columns[order]), order


def _widest(widths: Indices) -> int:
    """The greatest width up to which all elements' matrices fit in the room allowed."""
    widths = np.sort(widths)
    fits = np.cumsum(widths * (widths + 1) // 2) <= FREE_NUMBERS + NUMBERS_PER_ENTRY * widths.sum()
    return int(widths[-1] if fits.all() else widths[np.argmin(fits)] - 1) if len(widths) else 0


def _positive_definite(size: int, pattern: tuple[Indices, Indices], entries: Vector) -> Vector:
    matrix = np.zeros((size, size))
    matrix[pattern] = entries
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(
        np.abs(values), LEAST_EIGENVALUE * (largest(values) or 1 / LEAST_EIGENVALUE)
    )
    result: Vector = (vectors * values) @ vectors.T
    return result
