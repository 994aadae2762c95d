"""Damped BFGS on the whole Lagrangian (Nocedal and Wright, procedure 18.2).

With s the step and u the change in the Lagrangian's gradient, damped so that s'u > 0:

    H  <-  H - (Hs)(Hs)' / s'Hs + uu' / s'u
"""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.hessians.protocol import HessianModel
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.linalg.factorizations.memory import require_memory
from pyomo_snopt.nlp.evaluator import SAMPLES, Sample
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point

#: Powell's damping keeps this share of the old curvature along a step.
DAMPING_THRESHOLD = 0.2
#: Self-scaling (Oren and Luenberger) shrinks H by this factor at most.
LEAST_SELF_SCALING = 0.5
#: A step below the reciprocal of this, or a change above it, would overflow the update.
EXTREME = 1e50
#: For each entry of a full matrix: its root, its coordinates, and the KKT matrix's copies.
FULL_BYTES = 80

Pair = tuple[Vector, Vector]


def damped(step: Vector, change: Vector, image: Vector) -> Vector:
    """`image` is H @ step."""
    curvature, expected = step.dot(change), step.dot(image)
    if curvature >= DAMPING_THRESHOLD * expected:
        return change
    share = (1 - DAMPING_THRESHOLD) * expected / (expected - curvature)
    result: Vector = share * change + (1 - share) * image
    return result


def limited_memory(pairs: Iterable[Pair], sigma: float, size: int) -> tuple[Vector, Vector]:
    """The border and signs of  H - sigma I  after these updates to  H = sigma I."""
    border, signs = np.zeros((0, size)), np.zeros(0)
    for step, change in pairs:
        image = sigma * step + (signs * border.dot(step)).dot(border)
        if step.dot(image) > 0:
            change = damped(step, change, image)
            rows = change / np.sqrt(step.dot(change)), image / np.sqrt(step.dot(image))
            border, signs = np.vstack((border, *rows)), np.append(signs, (1.0, -1.0))
    return border, signs


class _BFGS(HessianModel):
    """It learns when it is asked, since a change in the Lagrangian needs the latest multipliers."""

    def __init__(self, model: Model) -> None:
        self._size, self._settings = model.nonlinear_columns, model.settings
        self._samples: deque[Sample] = deque(maxlen=SAMPLES)
        model.evaluator.observers.append(self._samples.append)
        #: The scaling that the matrix is in.
        self._scale, self._weight = np.ones(self._size), 1.0
        self._updates = 0
        self._restart(1.0)

    def at(self, model: Model, point: Point, y: Vector, objective: float = 1.0) -> Curvature:
        self.learn(model, y, objective)
        return self._curvature()

    def learn(self, model: Model, y: Vector, objective: float) -> None:
        scale, weight = model.scale[: self._size], abs(model.weight) * objective
        if self._updates and (weight != self._weight or (scale != self._scale).any()):
            self._convert(scale / self._scale, weight / self._weight)
        self._scale, self._weight = scale, weight
        for old, new in pairwise(self._samples):
            change = model.lagrangian_gradient(
                new.gObj - old.gObj, new.gCon - old.gCon, y, objective
            )
            self._update((new.x - old.x) * scale, change[: self._size])
        while len(self._samples) > 1:
            self._samples.popleft()

    def reset(self) -> bool:
        had_learned, self._updates = self._updates > 0, 0
        self._restart(1.0)
        return had_learned

    def _update(self, step: Vector, change: Vector) -> None:
        if not (largest(step) > 1 / EXTREME and largest(change) < EXTREME):
            return
        if self._updates >= self._settings.hessian_frequency:
            self.reset()
        if not self._updates and step.dot(change) > 0:
            # Too little curvature is put right by one line search, too much only slowly.
            self._restart(min(step.dot(change) / step.dot(step), 1.0))
        image = self._times(step)
        if step.dot(image) > 0:
            self._add(step, damped(step, change, image), image)
            self._updates += 1
        else:
            self.reset()

    @abstractmethod
    def _curvature(self) -> Curvature: ...

    @abstractmethod
    def _restart(self, diagonal: float) -> None: ...

    @abstractmethod
    def _convert(self, ratio: Vector, weight: float) -> None:
        """The variables have been multiplied by `ratio`, and the objective by `weight`."""

    @abstractmethod
    def _times(self, step: Vector) -> Vector: ...

    @abstractmethod
    def _add(self, step: Vector, change: Vector, image: Vector) -> None:
        """Make H map `step` to `change`; until now it has mapped it to `image`."""


@dataclass(frozen=True, eq=False)
class _Learned:
    """In the user's units: R for H = R'R, or else pairs of steps and changes."""

    size: int
    root: Vector | None = None
    pairs: tuple[Pair, ...] = ()


class FullMemory(_BFGS):
    """H = R'R, updated through R so that rounding cannot make it indefinite."""

    def __init__(self, model: Model) -> None:
        size = model.nonlinear_columns
        require_memory(FULL_BYTES * size**2, size, "leave out the option 'Hessian full memory'")
        super().__init__(model)
        rows, columns = self.pattern = np.tril_indices(size)
        self._flat = rows * size + columns

    def learned(self) -> _Learned:
        return _Learned(self._size, root=self._root * self._scale / np.sqrt(self._weight))

    def recall(self, learned: object) -> None:
        if (
            isinstance(learned, _Learned)
            and learned.size == self._size
            and learned.root is not None
        ):
            self._root, self._updates = learned.root, 1

    def full_matrix(self) -> Callable[[], Vector]:
        root = self.learned().root
        assert root is not None
        return partial(np.matmul, root.T, root)

    def _curvature(self) -> Curvature:
        return Curvature(self._root.T.dot(self._root).take(self._flat))

    def _restart(self, diagonal: float) -> None:
        self._root = np.sqrt(diagonal) * np.eye(self._size)

    def _convert(self, ratio: Vector, weight: float) -> None:
        self._root = self._root * (np.sqrt(weight) / ratio)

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


class LimitedMemory(_BFGS):
    """H = sigma I + sum(a a' - b b') over the latest steps, kept as a border of the KKT matrix."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.pattern = np.arange(self._size), np.arange(self._size)

    def learned(self) -> _Learned:
        scale, weight = self._scale, self._weight
        return _Learned(
            self._size, pairs=tuple((s / scale, u * scale / weight) for s, u in self._pairs)
        )

    def recall(self, learned: object) -> None:
        if isinstance(learned, _Learned) and learned.size == self._size and learned.pairs:
            self._rebuild(list(learned.pairs))
            self._updates = 1

    def _curvature(self) -> Curvature:
        entries = np.full(self._size, self._sigma)
        if not len(self._signs):
            return Curvature(entries, is_convex=True)
        return Curvature(entries, self._border, self._signs, is_convex=True)

    def _restart(self, diagonal: float) -> None:
        self._sigma = diagonal
        self._pairs: list[Pair] = []
        self._border, self._signs = np.zeros((0, self._size)), np.zeros(0)

    def _convert(self, ratio: Vector, weight: float) -> None:
        self._rebuild([(s * ratio, u * weight / ratio) for s, u in self._pairs])

    def _times(self, step: Vector) -> Vector:
        result: Vector = (self._signs * self._border.dot(step)).dot(self._border)
        return result + self._sigma * step

    def _add(self, step: Vector, change: Vector, image: Vector) -> None:
        self._rebuild([*self._pairs, (step, change)])

    def _rebuild(self, pairs: list[Pair]) -> None:
        self._pairs = pairs[-self._settings.hessian_updates :]
        step, change = pairs[-1]
        # The geometric mean of the two usual estimates, s'u / s's and u'u / s'u.
        self._sigma = float(np.sqrt(change.dot(change) / step.dot(step)))
        self._border, self._signs = limited_memory(self._pairs, self._sigma, self._size)
