"""A model with no free variable, which SNOPT does not take: its rows hold or they do not."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import clip
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import BASIC, Problem, Solution
from pyomo_snopt.nlp.optimality import constant_terms
from pyomo_snopt.options import Options


def check_constants(problem: Problem, options: Options) -> Solution:
    zeros = np.zeros(problem.m)
    tolerance = options.get("Minor feasibility tolerance")
    violations = np.abs(clip(zeros, problem.lower, problem.upper))
    units = 1.0 if problem.scale_factors is None else 1.0 / problem.scale_factors
    unmet = violations > tolerance * np.minimum(violations + constant_terms(problem), units)
    return Solution(
        Info.INFEASIBLE_LINEAR if unmet.any() else Info.OPTIMAL,
        x=zeros,
        pi=zeros,
        rc=zeros,
        objective=problem.ObjAdd,
        active=zeros.astype(int),
        partition=lambda: np.full(problem.m, BASIC),
        unmet_rows=unmet,
    )
