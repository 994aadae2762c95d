"""Checks a compiled model against its Pyomo expressions, by complex steps.

The reference walks the expressions with numpy's complex arithmetic, so it shares no derivative
formula with the compiler. First derivatives are exact to rounding; second derivatives are central
differences of them.
"""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from scipy import sparse

STEP = 1e-30


class Evaluation(NamedTuple):
    objective: float
    gradient: np.ndarray
    rows: np.ndarray
    jacobian: sparse.csr_array
    hessian: sparse.csr_array | None


def evaluate(problem, x, objective_weight=1.0, row_weights=None):
    """Put the parts of a Problem together as its docstring says, over all columns and rows."""
    functions, point = problem.functions, x[: problem.nnL]
    fObj, fCon = functions.values(point)
    gObj, gCon = functions.derivatives(point)
    matrix = problem.matrix.copy()
    matrix.data[problem.jacobian_slots] = 0
    rows = matrix @ x
    rows[: problem.nnCon] += fCon
    matrix.data[problem.jacobian_slots] = gCon
    jacobian = matrix.tocsr()
    objective, gradient = fObj + problem.ObjAdd, np.zeros(problem.n)
    gradient[: problem.nnObj] = gObj
    if problem.iObj is not None:
        objective += rows[problem.iObj]
        gradient += jacobian[[problem.iObj]].toarray()[0]
    hessian = None
    if functions.hessian_pattern is not None:
        weights = np.ones(problem.m) if row_weights is None else row_weights
        entries = functions.hessian(point, objective_weight, weights[: problem.nnCon])
        lower = sparse.coo_array((entries, functions.hessian_pattern), shape=(problem.n,) * 2)
        hessian = sparse.csr_array(lower + sparse.tril(lower, -1).T)
    return Evaluation(objective, gradient, rows, jacobian, hessian)


def at_start(compiled):
    return evaluate(compiled.problem, compiled.start_point())


def names(components):
    return [component.name for component in components]


def column(compiled, variable):
    return compiled.columns[[v is variable for v in compiled.variables].index(True)]


def complex_value(e, known):
    """Evaluate an expression, with `known` holding the variables' complex arrays by id."""
    if id(e) in known:
        return known[id(e)]
    if not hasattr(e, "args"):
        return complex(pyo.value(e))
    args = [complex_value(a, known) for a in e.args]
    if e.is_named_expression_type():
        result = args[0]
    elif isinstance(e, nodes.AbsExpression):
        result = args[0] * np.sign(np.real(args[0]))
    elif isinstance(e, nodes.UnaryFunctionExpression):
        name = e.getname()
        result = getattr(np, "arc" + name[1:] if name[0] == "a" else name)(args[0])
    elif isinstance(e, nodes.Expr_ifExpression):
        result = np.where(np.real(args[0]), args[1], args[2])
    elif isinstance(e, nodes.MaxExpression | nodes.MinExpression):
        sign, result = (1 if isinstance(e, nodes.MaxExpression) else -1), args[0]
        for other in args[1:]:
            result = np.where(sign * np.real(other - result) > 0, other, result)
    elif e.is_numeric_type():
        result = e._apply_operation(args)
    else:
        result = e._apply_operation([np.real(a) for a in args])
    known[id(e)] = result
    return result


def assert_matches_model(compiled, seed=0, directions=3):
    """Compare values, and derivatives along random directions, with the model's own."""
    rng = np.random.default_rng(seed)
    problem, x = compiled.problem, compiled.start_point()
    assert len(compiled.variables) == problem.n, "the check does not cover auxiliary columns"
    assert_snoptb_form(problem)
    weights, objective_weight = np.zeros(problem.m), rng.normal()
    weights[compiled.rows] = rng.normal(size=len(compiled.rows))
    ours = evaluate(problem, x, objective_weight, weights)
    u, v = rng.normal(size=(2, problem.n, directions))
    h = 1e-5
    points = np.hstack([shift * v + x[:, None] + 1j * STEP * u for shift in (0, h, -h)])
    known = {id(var): row for var, row in zip(compiled.variables, points)}
    bodies = [c.body for c in compiled.constraints]
    bodies.append(0 if compiled.objective is None else compiled.objective)
    with np.errstate(all="ignore"):
        results = np.array([complex_value(b, known) + 0 * points[0] for b in bodies])
    slopes, ahead, behind = np.hsplit(results.imag / STEP, 3)

    values = np.append(ours.rows[compiled.rows] + compiled.row_constants, ours.objective)
    np.testing.assert_allclose(values, results[:, 0].real, rtol=1e-10, atol=1e-10)
    first = np.vstack([(ours.jacobian @ u)[compiled.rows], ours.gradient @ u])
    np.testing.assert_allclose(first, slopes, rtol=1e-9, atol=1e-9)
    if ours.hessian is not None:
        second = np.append(weights[compiled.rows], objective_weight) @ (ahead - behind) / (2 * h)
        tolerance = 1e-6 * max(1, abs(second).max())
        np.testing.assert_allclose((u * (ours.hessian @ v)).sum(0), second, rtol=0, atol=tolerance)


def assert_snoptb_form(problem):
    matrix = problem.matrix
    matrix.check_format(full_check=True)
    columns = np.repeat(np.arange(problem.n), np.diff(matrix.indptr))
    assert (np.diff(columns * problem.m + matrix.indices) > 0).all()
    assert (problem.nnCon == 0) == (problem.nnJac == 0)
    assert len(problem.lower) == len(problem.upper) == problem.n + problem.m
    if problem.iObj is not None:
        assert problem.nnCon <= problem.iObj == problem.m - 1
        assert (problem.lower[-1], problem.upper[-1]) == (-np.inf, np.inf)
    if problem.functions.hessian_pattern is not None:
        rows, columns = problem.functions.hessian_pattern
        assert (rows >= columns).all() and (rows < problem.nnL).all()
        assert len(np.unique(rows * problem.n + columns)) == len(rows)
