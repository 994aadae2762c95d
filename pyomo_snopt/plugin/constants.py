"""A model with no free variable, which SNOPT does not take: its rows hold or they do not."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.info import Info
from pyomo_snopt.options import Options
from pyomo_snopt.problem import BASIC, Problem, Solution


def check_constants(problem: Problem, options: Options) -> Solution:
    zeros = np.zeros(problem.m)
    tolerance = options.get("Minor feasibility tolerance")
    holds = ((problem.lower <= tolerance) & (problem.upper >= -tolerance)).all()
    return Solution(
        Info.OPTIMAL if holds else Info.INFEASIBLE_LINEAR,
        x=zeros,
        pi=zeros,
        rc=zeros,
        objective=problem.ObjAdd,
        active=zeros.astype(int),
        partition=lambda: np.full(problem.m, BASIC),
    )
