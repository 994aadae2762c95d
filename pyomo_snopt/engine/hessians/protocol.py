"""What the methods ask of a model of the Hessian. One model serves a whole solve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point


class HessianModel(ABC):
    #: The coordinates of the lower triangle that `at` fills.
    pattern: tuple[Indices, Indices]
    #: Whether its curvature is the functions' own, and so can show a saddle or a flat direction.
    is_exact = False

    @abstractmethod
    def at(self, model: Model, point: Point, y: Vector, objective: float = 1.0) -> Curvature:
        """The Hessian of  objective * f - y'c  in the scaling of `model`."""

    def convex_at(self, model: Model, point: Point, y: Vector) -> Curvature | None:
        """A positive definite stand-in for SQP, if there is a better one than a shifted `at`."""
        return None

    def reset(self) -> bool:
        """Forget what was learned; return whether there was anything."""
        return False

    def learned(self) -> object:
        """What a hot start can `recall`. It refers to no Problem."""
        return None

    def recall(self, learned: object) -> None:  # noqa: B027
        """Start from an earlier solve's curvature, if it fits."""

    def full_matrix(self) -> Callable[[], Vector] | None:
        """Builds a positive definite matrix in the user's units, where SNOPT would keep one."""
        return None
