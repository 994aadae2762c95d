"""Both searches through Pyomo's newer interface."""

from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.version import version_info

from tests.plugin.models import close
from tests.search.models import DISC_GAIN, WELLS, disc, lattice, wells

if version_info[:3] < (6, 10, 1):
    pytest.skip("the newer interface is served from Pyomo 6.10.1 on", allow_module_level=True)

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

LENIENT = {"raise_exception_on_nonoptimal_result": False}


def test_many_starts(backend):
    m, options = wells(), {"Multistart": 10}
    with ThreadPoolExecutor(2) as pool:
        results = SolverFactory("snopt", **backend).solve(m, solver_options=options, executor=pool)
        wrapped = pyo.SolverFactory("snopt_v2", **backend).solve(
            wells(), options=options, executor=pool
        )
    assert (m.x.value, results.incumbent_objective) == close(WELLS[0])
    assert results.solution_loader.get_duals()[m.twice] == close(3)
    assert len(results.extra_info.optima) == len(wrapped.solver.optima) == 2


def test_integers(backend):
    m = disc()
    results = SolverFactory("snopt", **backend).solve(m)
    assert m.count.value == 4 and results.extra_info.nodes > 1
    assert (results.incumbent_objective, results.objective_bound) == close([DISC_GAIN] * 2, 1e-4)
    wrapped = pyo.SolverFactory("snopt_v2", **backend).solve(disc())
    assert (wrapped.problem.lower_bound, wrapped.problem.upper_bound) == close(
        [DISC_GAIN] * 2, 1e-4
    )
    assert "Nodes" in str(wrapped) and "Optima:" not in str(wrapped)


def test_a_node_limit_with_and_without_an_incumbent(backend):
    solver, keywords = SolverFactory("snopt", **backend), {**LENIENT, "load_solutions": False}
    for nodes, status in ((1, SolutionStatus.noSolution), (12, SolutionStatus.feasible)):
        results = solver.solve(lattice(), solver_options={"Node limit": nodes}, **keywords)
        assert results.termination_condition == TerminationCondition.iterationLimit
        assert results.solution_status == status and results.objective_bound is not None


def test_the_wrapper_reports_a_model_with_no_integer_point(backend):
    m = disc()
    m.odd = pyo.Constraint(expr=2 * m.count == 3)
    results = pyo.SolverFactory("snopt_v2", **backend).solve(m, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"
