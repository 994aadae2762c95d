"""Damped BFGS on the nonlinear variables (Nocedal and Wright, procedure 18.2).

With s the step and u the change in the Lagrangian's gradient, damped so that s'u > 0:

    H  <-  H - (Hs)(Hs)' / s'Hs + uu' / s'u
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import Point

#: Powell's damping keeps this share of the old curvature along a step.
DAMPING_THRESHOLD = 0.2
#: Self-scaling (Oren and Luenberger) shrinks H by this factor at most.
LEAST_SELF_SCALING = 0.5
#: A step below the reciprocal of this, or a change above it, would overflow the update.
EXTREME = 1e50


@dataclass(frozen=True, eq=False)
class Learned:
    """A BFGS matrix in the user's units: R for H = R'R, or else pairs of steps and changes."""

    root: Vector | None = None
    pairs: tuple[tuple[Vector, Vector], ...] = ()

    def matrix(self) -> Vector:
        assert self.root is not None
        return self.root.T @ self.root


class QuasiNewton(ABC):
    is_exact = False
    pattern: tuple[Indices, Indices]

    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings = model, settings
        self.size = model.nonlinear_columns
        self._scale, self._weight = model.scale[: self.size], abs(model.weight)
        self.updates = 0
        self._restart(1.0)

    @abstractmethod
    def at(self, point: Point, y: Vector) -> Curvature: ...

    @abstractmethod
    def learned(self) -> Learned: ...

    @abstractmethod
    def recall(self, learned: Learned | None) -> None:
        """Start from an earlier solve's matrix, if it fits."""

    @abstractmethod
    def _restart(self, diagonal: float) -> None: ...

    @abstractmethod
    def _times(self, step: Vector) -> Vector: ...

    @abstractmethod
    def _add(self, step: Vector, change: Vector, image: Vector) -> None:
        """Make H map `step` to `change`; until now it has mapped it to `image`."""

    def reset(self) -> bool:
        """Forget what was learned; return whether there was anything."""
        learned, self.updates = self.updates > 0, 0
        self._restart(1.0)
        return learned

    def update(self, old: Point, new: Point, y: Vector) -> None:
        model, size = self._model, self.size
        step = (new.x - old.x)[:size]
        change = new.gradient - old.gradient
        if model.nonlinear_rows:
            change -= model.transposed_times(new.jacobian - old.jacobian, y)
        change = change[:size]
        if not (largest(step) > 1 / EXTREME and largest(change) < EXTREME):
            return
        if self.updates >= self._settings.hessian_frequency:
            self.reset()
        curvature = step.dot(change)
        if not self.updates and curvature > 0:
            # Too little curvature is put right by one line search, too much only slowly.
            self._restart(min(curvature / step.dot(step), 1.0))
        image = self._times(step)
        expected = step.dot(image)
        if not expected > 0:
            self.reset()
            return
        if curvature < DAMPING_THRESHOLD * expected:
            share = (1 - DAMPING_THRESHOLD) * expected / (expected - curvature)
            change = share * change + (1 - share) * image
        self._add(step, change, image)
        self.updates += 1


class FullMemory(QuasiNewton):
    """H = R'R, updated through R so that rounding cannot make it indefinite."""

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        rows, columns = np.tril_indices(self.size)
        self.pattern = rows, columns
        self._flat = rows * self.size + columns

    def at(self, point: Point, y: Vector) -> Curvature:
        return Curvature(self._root.T.dot(self._root).take(self._flat))

    def learned(self) -> Learned:
        return Learned(root=self._root * self._scale / np.sqrt(self._weight))

    def recall(self, learned: Learned | None) -> None:
        if learned is not None and learned.root is not None and len(learned.root) == self.size:
            self._root, self.updates = learned.root / self._scale * np.sqrt(self._weight), 1

    def _restart(self, diagonal: float) -> None:
        self._root = np.sqrt(diagonal) * np.eye(self.size)

    def _times(self, step: Vector) -> Vector:
        result: Vector = self._root.dot(step).dot(self._root)
        return result

    def _add(self, step: Vector, change: Vector, image: Vector) -> None:
        expected, curvature = step.dot(image), step.dot(change)
        root = self._root
        if curvature < expected:
            # Self-scaling: an overestimate along the step is probably one elsewhere too.
            ratio = max(curvature / expected, LEAST_SELF_SCALING)
            root, image, expected = root * np.sqrt(ratio), image * ratio, expected * ratio
        direction = root.dot(step) / np.sqrt(expected)
        correction = change / np.sqrt(curvature) - image / np.sqrt(expected)
        self._root = root + np.outer(direction, correction)


class LimitedMemory(QuasiNewton):
    """H = sigma I + sum(a a' - b b') over the latest steps, kept as a border of the KKT matrix."""

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        self.pattern = np.arange(self.size), np.arange(self.size)

    def at(self, point: Point, y: Vector) -> Curvature:
        entries = np.full(self.size, self._sigma)
        if not len(self._signs):
            return Curvature(entries, is_convex=True)
        return Curvature(entries, self._border, self._signs, is_convex=True)

    def learned(self) -> Learned:
        scale, weight = self._scale, self._weight
        return Learned(pairs=tuple((s / scale, y * scale / weight) for s, y in self._pairs))

    def recall(self, learned: Learned | None) -> None:
        if learned is not None and learned.pairs and len(learned.pairs[0][0]) == self.size:
            scale, weight = self._scale, self._weight
            self._rebuild([(s * scale, y * weight / scale) for s, y in learned.pairs])
            self.updates = 1

    def _restart(self, diagonal: float) -> None:
        self._sigma = diagonal
        self._pairs: list[tuple[Vector, Vector]] = []
        self._border, self._signs = np.zeros((0, self.size)), np.zeros(0)

    def _times(self, step: Vector) -> Vector:
        result: Vector = self._sigma * step + (self._signs * self._border.dot(step)).dot(
            self._border
        )
        return result

    def _add(self, step: Vector, change: Vector, image: Vector) -> None:
        self._rebuild([*self._pairs, (step, change)])

    def _rebuild(self, pairs: list[tuple[Vector, Vector]]) -> None:
        pairs = pairs[-max(1, self._settings.hessian_updates) :]
        step, change = pairs[-1]
        # The geometric mean of the two usual estimates, s'y / s's and y'y / s'y.
        self._restart(float(np.sqrt(change.dot(change) / step.dot(step))))
        border, signs = np.empty((2 * len(pairs), self.size)), np.tile([1.0, -1.0], len(pairs))
        for step, change in pairs:
            image, count = self._times(step), len(self._signs)
            if step.dot(image) > 0:
                border[count] = change / np.sqrt(step.dot(change))
                border[count + 1] = image / np.sqrt(step.dot(image))
                self._border, self._signs = border[: count + 2], signs[: count + 2]
        self._pairs = pairs
