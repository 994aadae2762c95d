"""Calls a Python or AMPL ExternalFunction in process."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base.external import AMPLExternalFunction, PythonCallbackFunction
from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_snopt.autodiff.operators import Call
from pyomo_snopt.compiler.differences import difference_quotients, fitted_steps
from pyomo_snopt.compiler.errors import ModelError
from pyomo_snopt.core.arrays import EPSILON
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.core.signals import Undefined
from pyomo_snopt.derivatives.noise import Steps

#: What a user's function raises to say that it has no value here. Anything else is a fault.
DOMAIN_ERRORS = (ArithmeticError, ValueError, Undefined)


def is_text(argument: Any) -> bool:
    """Whether an argument is passed through as it is, instead of being evaluated."""
    if argument is None or isinstance(argument, str | bytes | NonNumericValue):
        return True
    return is_parameter(argument) and isinstance(argument(exception=False), str)


def is_parameter(argument: Any) -> bool:
    """Whether an argument is a mutable Param, which can hold text now and a number later."""
    return bool(getattr(argument, "is_parameter_type", bool)())


def _load_library(function: Any) -> None:
    if function._library is None:  # What a search for a library gives when it is not installed.
        raise ModelError(
            f"calls the ExternalFunction '{function.name}', whose library cannot be loaded: "
            "its path is None. Is the library installed?"
        )
    try:
        if function._so is None:
            function.load_library()
    except (OSError, AttributeError) as error:
        fault = f"whose library cannot be loaded: {error}"
    else:
        if function._function in function._known_functions:
            return
        fault = f"but its library has only {', '.join(function._known_functions)}"
    raise ModelError(f"calls the ExternalFunction '{function.name}', {fault}")


class ExternalCall(Call):
    """One call in an expression. Its inputs are all the arguments, with 1 standing in for text.

    A missing gradient is estimated from values, and a missing Hessian from gradients. A function
    with neither has no Hessian, since second differences are too noisy to beat quasi-Newton.
    """

    def __init__(self, function: Any, arguments: Sequence[Any], is_active: Sequence[bool]) -> None:
        self.name = str(function.name)
        self._function = function
        self.expect_noise(EPSILON)
        #: The calls that were made for differences.
        self.probes = 0
        self._is_python = isinstance(function, PythonCallbackFunction)
        if isinstance(function, AMPLExternalFunction):
            _load_library(function)
        # Pyomo appends the id of a Python function to its arguments.
        self._count = len(arguments) - self._is_python
        self._text = {k: a for k, a in enumerate(arguments[: self._count]) if is_text(a)}
        self._fixed = [not active for active in is_active[: self._count]]
        self._moving = [k for k, fixed in enumerate(self._fixed) if not fixed]
        self._variables = [
            arguments[k] if arguments[k].is_variable_type() else None for k in self._moving
        ]
        self.has_gradient = not self._is_python or bool(function._fgh or function._grad)
        self._has_hessian = not self._is_python or bool(function._fgh or function._hess)
        self.jacobian_pattern = np.zeros(len(is_active), np.intp), np.arange(len(is_active))
        self._triangle = np.nonzero(np.tri(len(self._moving)))
        moving = np.array(self._moving, np.intp)
        pattern = moving[self._triangle[0]], moving[self._triangle[1]]
        self.hessian_pattern = pattern if self.has_gradient else None

    def expect_noise(self, precision: float) -> None:
        """Begin afresh, with steps that suit this relative noise."""
        self._precision = precision
        self._steps: Steps | None = None
        #: The last inputs at which the gradient was estimated.
        self._differenced: Vector | None = None

    def sharpen(self) -> bool:
        """Fit the steps to the noise at the last estimate; return whether they may have changed."""
        inputs, steps = self._differenced, self._steps
        if inputs is None or (
            steps and not (steps.is_noisy and steps.is_far_from(inputs[self._moving]))
        ):
            return False
        self._steps = fitted_steps(
            self._probe, inputs, self._moving, self._variables, self._precision
        )
        return self._steps.is_noisy or self._precision > EPSILON or steps is not None

    def noise(self) -> float:
        steps = self._steps
        return float(steps.noise[0]) if steps is not None and steps.is_noisy else 0.0

    def _probe(self, inputs: Vector) -> Vector:
        self.probes += 1
        return self.values(inputs)

    def differenced_variables(self) -> list[Any]:
        """Return the Vars among the arguments whose bounds confine the steps of differences."""
        return [] if self.has_gradient else [v for v in self._variables if v is not None]

    def shown(self, edge_values: Vector) -> Vector:
        return edge_values[[k for k in range(self._count) if k not in self._text]]

    def _call(self, inputs: Vector, order: int, size: int) -> Vector | None:
        """Return the value, gradient or packed Hessian; None if the function does not give it."""
        if not np.isfinite(inputs).all():
            return np.full(size, np.nan)
        arguments = inputs[: self._count].tolist()
        for k, text in self._text.items():
            arguments[k] = getattr(text, "value", text)
        function, fixed = self._function, list(self._fixed)
        try:
            if not self._is_python:
                result = function.evaluate_fgh(arguments, fixed, order)[order]
            elif function._fgh is not None:
                result = function._fgh(arguments, order, fixed)[order]
            elif order == 0:
                result = function._fcn(*arguments)
            else:
                result = (function._grad if order == 1 else function._hess)(arguments, fixed)
        except DOMAIN_ERRORS as error:
            self.last_error = f"{type(error).__name__}: {error}"
            return np.full(size, np.nan)
        if result is None:
            return None
        if np.iscomplexobj(result):
            return np.full(size, np.nan)
        numbers = np.asarray(result, float).ravel()
        if len(numbers) != size:
            what = ("value", "gradient", "Hessian")[order]
            raise ModelError(
                f"The {what} of the ExternalFunction '{self.name}' has {len(numbers)} entries, "
                f"where {size} were expected"
            )
        return numbers

    def values(self, inputs: Vector) -> Vector:
        result = self._call(inputs, 0, 1)
        if result is None:
            raise ModelError(f"The ExternalFunction '{self.name}' returned None, not a number")
        return result

    def _gradient(self, inputs: Vector) -> Vector:
        """Return the derivatives with respect to the arguments that hold a free variable."""
        if self.has_gradient and (result := self._call(inputs, 1, self._count)) is not None:
            return result[self._moving]
        self._differenced, intervals = inputs.copy(), self._steps.intervals if self._steps else None
        return difference_quotients(
            self._probe, inputs, self._moving, self._variables, self._precision, intervals
        )[:, 0]

    def jacobian(self, inputs: Vector) -> Vector:
        entries = np.zeros(len(inputs))
        if self._moving:
            entries[self._moving] = self._gradient(inputs)
        return entries

    def hessian(self, inputs: Vector, weights: Vector) -> Vector:
        size = self._count * (self._count + 1) // 2
        packed = self._call(inputs, 2, size) if self._has_hessian else None
        if packed is not None and self.hessian_pattern is not None:
            rows, columns = self.hessian_pattern
            entries = packed[rows * (rows + 1) // 2 + columns]
        else:
            square = difference_quotients(
                self._gradient, inputs, self._moving, self._variables, self._precision
            )
            entries = (square + square.T)[self._triangle] / 2
        return np.multiply(weights[0], entries)
