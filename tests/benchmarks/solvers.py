"""The product and its peers behind one call: solver(model, limit, options) -> Run."""

import os
import re
import tempfile
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from tests.benchmarks.conditions import counts_cpu_time, now, peak_megabytes
from tests.benchmarks.measurements import write_seconds
from tests.benchmarks.mirror import Mirror

BLOCK = 100  # rows per Drake callback: its derivatives are dense within a callback


@dataclass
class Run:
    status: str  # "optimal", "infeasible", "unbounded", or the solver's own word
    seconds: float
    mirror: Mirror
    x: np.ndarray
    y: np.ndarray
    iterations: int | None = None
    #: Seconds by part of the solve, where the solver reports them.
    split: dict | None = None
    #: The process's peak when the solve ended, the model included.
    megabytes: float | None = None


def through_pyomo(name, model, options):
    """Time what a modeler waits for: the whole of solve(), and loading the solution."""
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory(name)
    start = now()
    results = solver.solve(model, options=options, load_solutions=False)
    status = str(results.solver.termination_condition)
    status = "optimal" if pyo.check_optimal_termination(results) else status
    if status == "optimal":
        model.solutions.load_from(results)
    seconds, megabytes = now() - start, peak_megabytes()
    mirror = Mirror(model)
    y = np.array([mirror.sense * model.dual.get(row, 0.0) for row in mirror.rows])
    iterations = getattr(results.solver, "major_iterations", None)
    split = getattr(results.solver, "seconds", None)
    return Run(status, seconds, mirror, mirror.point(), y, iterations, split, megabytes)


def product(model, limit, options):
    import pyomo_snopt  # noqa: F401

    return through_pyomo("snopt", model, options)


def pounce(model, limit, options):
    import pyomo_pounce  # noqa: F401

    return through_pyomo("pounce", model, options)


def ipopt(model, limit, options):
    """Ipopt with MUMPS, from CasADi's wheel. Time: NL file + Ipopt's run."""
    m = Mirror(model)
    clock = "max_cpu_time" if counts_cpu_time() else "max_wall_time"
    options = {"print_level": 0, "sb": "yes", clock: limit} | options
    settings = {"ipopt": options, "print_time": False}
    solver = ca.nlpsol("ipopt", "ipopt", {"x": m.x, "f": m.f, "g": m.c}, settings)
    start = now()
    out = solver(x0=m.point(), lbx=m.lx, ubx=m.ux, lbg=m.lc, ubg=m.uc)
    seconds = now() - start + write_seconds(model)
    stats = solver.stats()
    words = {"Infeasible_Problem_Detected": "infeasible", "Diverging_Iterates": "unbounded"}
    word = stats["return_status"]
    status = "optimal" if stats["success"] else words.get(word, word)
    x, y = out["x"].full().ravel(), -out["lam_g"].full().ravel()
    return Run(status, seconds, m, x, y, stats["iter_count"] if stats["success"] else None)


def snopt(model, limit, options):
    """SNOPT 7.4 through Drake's API. Time: NL file + SNOPT's run less its function calls."""
    from pydrake.solvers import CommonSolverOption, SnoptSolver, SolverOptions

    m = Mirror(model)
    program, bindings = drake_program(m)
    options = {
        "Major iterations limit": 3000,
        "Iterations limit": 10_000_000,
        "Superbasics limit": len(m.variables) + 1,
        "Time limit": 3.0 * limit,
        "Timing level": 3,
        "Solution No": 0,
    } | options
    settings = SolverOptions()
    for key, value in options.items():
        settings.SetOption(SnoptSolver.id(), key, value)
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "print.out")
        settings.SetOption(CommonSolverOption.kPrintFileName, path)
        result = SnoptSolver().Solve(program, m.point(), settings)
        with open(path, errors="replace") as file:
            log = file.read()

    def figure(label):
        found = re.search(label + r"\s+([\d.]+)", log)
        return float(found[1]) if found else 0.0

    y = np.zeros(len(m.rows))
    for rows, binding in bindings:
        y[rows] = result.GetDualSolution(binding)
    info = result.get_solver_details().info
    status = {0: "optimal", 1: "infeasible", 2: "unbounded"}.get(info // 10, f"INFO {info}")
    calls = figure("Time for constraint functions") + figure("Time for objective function")
    seconds = max(figure("Time for solving problem") - calls, 0) + write_seconds(model)
    iterations = int(figure("No. of major iterations"))
    return Run(status, seconds, m, result.get_x_val(), y, iterations)


def drake_program(m):
    from pydrake.solvers import MathematicalProgram

    program = MathematicalProgram()
    x = program.NewContinuousVariables(len(m.variables))
    program.AddBoundingBoxConstraint(m.lx, m.ux, x)
    position = {s.element_hash(): j for j, s in enumerate(m.x.nonzeros())}

    def blocks(expressions):
        """Yield (is linear, indices, expressions, their symbols, their Drake variables)."""
        kinds = {True: [], False: []}
        for i, e in enumerate(expressions):
            if symbols := ca.symvar(e):
                kinds[ca.is_linear(e, ca.vertcat(*symbols))].append(i)
        for linear, members in kinds.items():
            for start in range(0, len(members), BLOCK):
                rows = members[start : start + BLOCK]
                body = ca.vertcat(*(expressions[i] for i in rows))
                symbols = ca.symvar(body)
                columns = x[[position[s.element_hash()] for s in symbols]]
                yield linear, rows, body, ca.vertcat(*symbols), columns

    for linear, _, body, symbols, columns in blocks(m.terms):
        function = with_jacobian(ca.sum1(body), symbols)
        if linear:
            constant, gradient = function(0)
            program.AddLinearCost(gradient.full().ravel(), float(constant), columns)
        else:
            program.AddCost(partial(first_entry, callback(function)), columns)
    bindings = []
    for linear, rows, body, symbols, columns in blocks(m.bodies):
        function, lower, upper = with_jacobian(body, symbols), m.lc[rows], m.uc[rows]
        if linear:
            constant, matrix = (part.full() for part in function(0))
            shift = constant.ravel()
            binding = program.AddLinearConstraint(matrix, lower - shift, upper - shift, columns)
        else:
            binding = program.AddConstraint(callback(function), lower, upper, columns)
            pattern = zip(*function.sparsity_out(1).get_triplet())
            binding.evaluator().SetGradientSparsityPattern(list(pattern))
        bindings.append((rows, binding))
    return program, bindings


def first_entry(call, v):
    return call(v)[0]


def with_jacobian(body, symbols):
    return ca.Function("block", [symbols], [body, ca.jacobian(body, symbols)])


def callback(function):
    """Drake cannot mark a point as undefined, so a huge value makes SNOPT step back."""
    from pydrake.autodiffutils import ExtractValue, InitializeAutoDiff

    def call(v):
        if v.dtype != object:
            return function(v)[0].full().ravel()
        value, jacobian = (part.full() for part in function(ExtractValue(v)))
        value[~np.isfinite(value)] = 1e20
        jacobian[~np.isfinite(jacobian)] = 0
        return InitializeAutoDiff(value, jacobian).ravel()

    return call


SOLVERS = {solver.__name__: solver for solver in (product, snopt, ipopt, pounce)}
