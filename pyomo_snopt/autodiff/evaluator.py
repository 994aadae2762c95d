"""A tape with numbers in it, which shares work between the calls made at one point."""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.autodiff.gradients import GradientSweep
from pyomo_snopt.autodiff.groups import CallGroup, OperatorGroup, SumGroup
from pyomo_snopt.autodiff.hessian import Hessian
from pyomo_snopt.autodiff.ragged import Ints
from pyomo_snopt.autodiff.tape import ForwardSweep
from pyomo_snopt.core.problem import Vector


class Evaluator:
    """Gives NaN or infinity where the graph is undefined; the caller silences numpy's warnings.

    The quick sweeps let 0 * inf spoil a result that is in fact defined. So a result that is not
    finite is computed again by the careful sweeps.
    """

    def __init__(
        self,
        forward: ForwardSweep,
        gradients: GradientSweep,
        variables: Ints,
        leaf_values: Vector,
        weights: Vector,
    ) -> None:
        self._forward = forward
        self._sweep = gradients
        self._variables = variables
        self._values = np.empty(self._forward.size)
        self._values[: len(leaf_values)] = leaf_values
        self._partials = weights
        self._has_zero_weights = not self._partials.all()
        self._gradients = gradients.allocate(weights)
        self._point: bytes | None = None
        self._is_differentiated = False
        self._constant_hessian: tuple[bytes, Vector] | None = None

    def move(self, x: Vector) -> None:
        """Evaluate every node at these values of the variables, unless that was the last point."""
        point = x.tobytes()
        if point != self._point:
            self._point, self._is_differentiated = None, False  # in case a call raises
            self._values[self._variables] = x
            self._forward.evaluate(self._values, self._partials, self._has_zero_weights)
            self._point = point

    def forget_derivatives(self) -> None:
        self._is_differentiated = False

    def outputs(self) -> Vector:
        return self._values[self._forward.outputs]

    def jacobian(self, places: Ints) -> Vector:
        """Return the entries at these places of the array that `Gradients` lays out."""
        self._differentiate()
        entries = self._gradients[places]
        if not _seem_finite(entries):
            self._differentiate_carefully()
            entries = self._gradients[places]
        return entries

    def hessian(self, plan: Hessian, weights: Vector) -> Vector:
        """Return the Hessian of weights @ outputs, on the plan's pattern."""
        if self._constant_hessian and self._constant_hessian[0] == weights.tobytes():
            return self._constant_hessian[1].copy()
        self._differentiate()
        state = self._values, self._partials, self._gradients
        entries = plan.run(*state, weights, careful=False)
        if not _seem_finite(entries):
            self._differentiate_carefully()
            entries = plan.run(*state, weights, careful=True)
        if plan.is_constant:
            self._constant_hessian = weights.tobytes(), entries.copy()
        return entries

    def output_noise(self) -> Vector:
        """Carry the noise of the calls up to the outputs, by the slopes last computed."""
        noise, slopes = np.zeros(self._forward.size), np.abs(self._partials)
        for group in self._forward.groups:
            if isinstance(group, SumGroup):
                group.evaluate(noise, slopes, has_zero_weights=False)
            elif isinstance(group, OperatorGroup):
                for edges, argument in zip(group.argument_edges, group.arguments):
                    noise[group.nodes] += np.nan_to_num(slopes[edges] * noise[argument])
            elif isinstance(group, CallGroup):
                noise[group.nodes] = group.call.noise()
        return noise[self._forward.outputs]

    def _differentiate(self) -> None:
        if not self._is_differentiated:
            self._forward.differentiate(self._values, self._partials)
            self._sweep.run(self._gradients, self._partials)
            self._is_differentiated = True

    def _differentiate_carefully(self) -> None:
        self._sweep.run(self._gradients, self._partials, self._forward.open_edges(self._partials))


def _seem_finite(entries: Vector) -> bool:
    """A product takes a third of the time of a sum. Its overflow only costs a careful sweep."""
    return math.isfinite(entries.dot(entries))
