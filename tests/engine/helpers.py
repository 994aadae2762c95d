"""Small models written as functions of x, solved by the engine itself."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_snopt.compiler import compile_model
from pyomo_snopt.core.problem import Functions, Start
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.engine import solve
from pyomo_snopt.linalg import KKT, Curvature, Pattern
from tests.first_order import measure

HESSIANS = ["exact", "partitioned", "full memory", "limited memory"]


class Recorded(Functions):
    """Passes calls on, and keeps the points."""

    def __init__(self, inner):
        self.inner, self.hessian_pattern, self.points = inner, inner.hessian_pattern, []
        self.needs_linear_rows = inner.needs_linear_rows
        self.elements, self.element_gradients = inner.elements, inner.element_gradients

    def values(self, x):
        self.points.append(x.copy())
        return self.inner.values(x)

    def derivatives(self, x):
        return self.inner.derivatives(x)

    def hessian(self, x, objective_weight, row_weights):
        return self.inner.hessian(x, objective_weight, row_weights)


class Case:
    def __init__(self, start, objective=None, rows=lambda x: [], bounds=None, sense=pyo.minimize):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(map(float, start))))
        x = list(model.x.values())
        for k, variable in enumerate(x):
            if bounds is not None:
                variable.bounds = bounds[k] if isinstance(bounds, list) else bounds
        if objective is not None:
            model.objective = pyo.Objective(expr=objective(x), sense=sense)
        model.rows = pyo.ConstraintList()
        for row in rows(x):
            model.rows.add(row)
        compiled = compile_model(model)
        self.functions = Recorded(compiled.problem.functions)
        self.problem = replace(compiled.problem, functions=self.functions)
        self.start = compiled.start_point()
        pairs = zip(compiled.variables, compiled.columns, strict=True)
        self.columns = [column for _, column in sorted((v.index(), c) for v, c in pairs)]

    def solve(self, start=None, monitor=None, **settings):
        """Solve, and hold any claim of optimality to the unscaled check."""
        self.functions.points.clear()
        #: The phases that the log names, in order, each with its reason.
        self.log = []
        start = start or Start(self.start)
        self.solution = solve(self.problem, start, Settings(**settings), monitor, self.log.append)
        self.points = np.array(self.functions.points)
        self.x = self.solution.x[self.columns]
        if self.solution.info == 1:
            residuals = measure(self.problem, self.solution.x[: self.problem.n], self.solution.pi)
            assert residuals.feasibility <= 1e-6
            assert residuals.optimality <= 1e-6
        return self.solution

    def warm(self, kind="warm"):
        last = self.solution
        return Start(last.x[: self.problem.n], kind, last.pi, last.hs, last.memory)


def hs71(**keywords):
    sign = -1 if keywords.get("sense") == pyo.maximize else 1
    return Case(
        [1, 5, 5, 1],
        lambda x: sign * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]),
        lambda x: [x[0] * x[1] * x[2] * x[3] >= 25, sum(v**2 for v in x) == 40],
        (1, 5),
        **keywords,
    )


def loaded_kkt(hessian, jacobian, border=None, signs=None):
    (m, n), lower = jacobian.shape, np.nonzero(np.tril(hessian))
    kkt = KKT(Pattern(n, m, *lower, *np.nonzero(jacobian)))
    kkt.load(Curvature(hessian[lower], border, signs), jacobian[np.nonzero(jacobian)], 1.0)
    return kkt


def random_sparse(rng, *shape):
    return rng.normal(size=shape) * (rng.random(shape) < 0.4)
