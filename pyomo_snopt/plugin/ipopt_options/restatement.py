"""Ipopt's and WaterTAP's options that change the problem itself."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_snopt.core.problem import Problem, Vector

#: Ipopt's default bound_relax_factor. It makes room for an interior method and is no larger than
#: Ipopt's tolerance, so an active-set method has no use for it.
_ROOM_FOR_A_BARRIER = 1e-8


@dataclass
class Restatement:
    """Each field is the option of the same name."""

    obj_scaling_factor: float = 1.0
    nlp_lower_bound_inf: float = -math.inf
    nlp_upper_bound_inf: float = math.inf
    bound_relax_factor: float = 0.0
    honor_original_bounds: bool = False
    #: Caps the relaxation of a bound.
    constr_viol_tol: float = 1e-4
    ignore_variable_scaling: bool = False
    ignore_constraint_scaling: bool = False

    def applied(self, problem: Problem) -> Problem:
        """Return the problem that the options state, but for the relaxation of its bounds."""
        if self.obj_scaling_factor != 1:
            factor = (problem.objective_scale_factor or 1.0) * abs(self.obj_scaling_factor)
            maximize = problem.maximize != (self.obj_scaling_factor < 0)
            problem = replace(problem, objective_scale_factor=factor, maximize=maximize)
        if problem.has_finite_bound_beyond(
            min(-self.nlp_lower_bound_inf, self.nlp_upper_bound_inf)
        ):
            lower, upper = problem.lower, problem.upper
            apart = lower < upper
            lower = np.where(apart & (lower <= self.nlp_lower_bound_inf), -np.inf, lower)
            upper = np.where(apart & (upper >= self.nlp_upper_bound_inf), np.inf, upper)
            problem = replace(problem, lower=lower, upper=upper)
        ignores = self.ignore_variable_scaling, self.ignore_constraint_scaling
        if problem.scale_factors is not None and any(ignores):
            ignored = np.repeat(ignores, (problem.n, problem.m))
            problem = replace(problem, scale_factors=np.where(ignored, 1.0, problem.scale_factors))
        return problem

    def relaxed(self, problem: Problem) -> Problem:
        """Return the problem with the bounds of its variables and inequalities moved outward."""
        if self.bound_relax_factor <= _ROOM_FOR_A_BARRIER:
            return problem

        def room(bounds: Vector) -> Vector:
            wanted = self.bound_relax_factor * np.maximum(1.0, np.abs(bounds))
            return np.minimum(wanted, self.constr_viol_tol) * (problem.lower < problem.upper)

        lower, upper = problem.lower - room(problem.lower), problem.upper + room(problem.upper)
        return replace(problem, lower=lower, upper=upper)

    def project(self, x: Vector, problem: Problem) -> None:
        """Put the variables of a relaxed solve back within their bounds, if that is asked for."""
        if self.honor_original_bounds:
            n = problem.n
            x[:n] = np.clip(x[:n], problem.lower[:n], problem.upper[:n])
