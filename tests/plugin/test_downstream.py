"""Pyomo's own tools, given nothing but this solver's name or object."""

import json
import logging
import math
import shutil

import pyomo.environ as pyo
import pytest
from pyomo.contrib.iis.mis import compute_infeasibility_explanation
from pyomo.contrib.incidence_analysis import solve_strongly_connected_components
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.initialization import solve_consistent_initial_conditions
from pyomo.gdp import Disjunction

from tests.plugin import models
from tests.plugin.models import HS71_OBJECTIVE, close
from tests.plugin.processes import run_python

pytestmark = pytest.mark.usefixtures("backend_environment")


def two_discs_and_an_impossible_one():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-9, 9), initialize=1), pyo.Var(bounds=(-9, 9), initialize=1)

    def disc(x, y):
        return [(m.x - x) ** 2 + (m.y - y) ** 2 <= 1]

    m.choice = Disjunction(expr=[disc(0, 0), disc(4, 1), [*disc(3, 2), m.x + m.y >= 9]])
    m.cost = pyo.Objective(expr=(m.x - 4) ** 2 + (m.y - 3) ** 2)
    return m


def test_gdpopt_enumerate():
    m = two_discs_and_an_impossible_one()
    results = pyo.SolverFactory("gdpopt.enumerate").solve(m, nlp_solver="snopt")
    assert results.solver.termination_condition == "optimal"
    assert (m.x.value, m.y.value) == close((4, 2))


@pytest.mark.slow
def test_gdpopt_loa_builds_its_cuts_from_our_duals():
    """LOA turns the equality into an inequality by its dual's sign; a wrong sign gives no bound."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 12), initialize=1), pyo.Var(bounds=(-99, 99), initialize=1)
    m.curve = pyo.Constraint(expr=m.y == (m.x - 5.2) ** 2)
    m.choice = Disjunction(expr=[[m.x >= k, m.x <= k + 0.1] for k in range(12)])
    m.cost = pyo.Objective(expr=m.y)
    # GDPopt puts no price on the slacks of its cuts, so they must be bounded by 0.
    results = pyo.SolverFactory("gdpopt.loa").solve(
        m, nlp_solver="snopt", mip_solver="appsi_highs", init_algorithm="no_init", max_slack=0
    )
    assert m.x.value == close(5.1)
    assert results.solver.iterations < 12


def test_gdpopt_survives_a_subproblem_that_is_undefined():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-9, 9), initialize=1)
    m.root = pyo.ExternalFunction(lambda x: math.sqrt(x) if x > 0 else math.nan)
    m.choice = Disjunction(expr=[[m.x <= -1, m.root(m.x) <= 5], [m.x**3 >= 8]])
    m.cost = pyo.Objective(expr=m.x**4)
    solver = pyo.SolverFactory("gdpopt.enumerate")
    solver.solve(m, nlp_solver="snopt", subproblem_presolve=False)
    assert m.x.value == close(2)


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.slow
def test_mindtpy():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9), initialize=1)
    m.count = pyo.Var(domain=pyo.Integers, bounds=(0, 9), initialize=1)
    m.disc = pyo.Constraint(expr=m.x**2 + m.count**2 <= 26)
    m.cost = pyo.Objective(expr=-3 * m.x - 4.2 * m.count)
    pyo.SolverFactory("mindtpy").solve(m, nlp_solver="ipopt", mip_solver="appsi_highs")
    assert (m.x.value, m.count.value) == close((math.sqrt(10), 4))


@pytest.mark.usefixtures("ipopt_replaced")
def test_parmest_recovers_the_parameters_of_a_decay():
    from pyomo.contrib.parmest.experiment import Experiment
    from pyomo.contrib.parmest.parmest import Estimator

    class Reading(Experiment):
        def __init__(self, time):
            self.time = time

        def get_labeled_model(self):
            m = pyo.ConcreteModel()
            m.start, m.rate, m.level = (pyo.Var(initialize=1) for _ in range(3))
            m.start.fix()
            m.rate.fix()
            m.decay = pyo.Constraint(expr=m.level == m.start * pyo.exp(-m.rate * self.time))
            m.experiment_outputs, m.unknown_parameters = pyo.Suffix(), pyo.Suffix()
            m.experiment_outputs[m.level] = 3 * math.exp(-0.4 * self.time)
            m.unknown_parameters.update((p, pyo.ComponentUID(p)) for p in (m.start, m.rate))
            return m

    error, theta = Estimator([Reading(t) for t in range(4)], obj_function="SSE").theta_est()
    assert (error, theta["start"], theta["rate"]) == close((0, 3, 0.4))


def test_multistart_finds_the_deeper_valley():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2), initialize=1)
    m.cost = pyo.Objective(expr=(m.x**2 - 1) ** 2 + 0.1 * m.x)
    pyo.SolverFactory("multistart").solve(m, solver="snopt", strategy="midpoint", iterations=2)
    assert m.x.value == close(-1.0123, 1e-3)


def test_trustregion():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.5), pyo.Var(initialize=1)
    m.box = pyo.ExternalFunction(math.exp, lambda args, fixed: [math.exp(args[0])])
    m.link = pyo.Constraint(expr=m.y == m.box(m.x))
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - math.e) ** 2)
    solved = pyo.SolverFactory("trustregion").solve(m, [m.x], solver="snopt")
    assert (solved.x.value, solved.y.value) == close((1, math.e), 1e-3)


def test_contrib_iis_explains_an_infeasible_model(caplog):
    logger = logging.getLogger("explanation")
    with caplog.at_level(logging.INFO, logger.name):
        compute_infeasibility_explanation(
            models.linear_conflict(), solver=pyo.SolverFactory("snopt"), logger=logger
        )
    system = caplog.text.split("Computed Minimal Intractable System")[1]
    assert "demand" in system and "capacity" in system and "bystander" not in system


@pytest.mark.skipif(not shutil.which("git"), reason="PyROS runs git for its banner")
def test_pyros():
    from pyomo.contrib import pyros

    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9), initialize=3)
    m.weight = pyo.Param(mutable=True, initialize=2)
    m.strength = pyo.Constraint(expr=m.x**2 >= m.weight)
    m.cost = pyo.Objective(expr=m.x)
    solver = pyo.SolverFactory("snopt")
    pyo.SolverFactory("pyros").solve(
        m,
        [m.x],
        [],
        [m.weight],
        pyros.BoxSet([(1, 4)]),
        solver,
        solver,
        bypass_global_separation=True,
    )
    assert m.x.value == close(2, 1e-3)


def test_strongly_connected_components():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(3), initialize=2)
    m.first = pyo.Constraint(expr=x[0] ** 3 == 1)
    m.second = pyo.Constraint(expr=x[1] ** 2 + x[2] ** 2 == 25 * x[0])
    m.third = pyo.Constraint(expr=x[2] - x[1] == x[0])
    solve_strongly_connected_components(m, solver=pyo.SolverFactory("snopt"))
    assert models.values(x) == close([1, 3, 4])


def test_consistent_initial_conditions():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.level, m.outflow = pyo.Var(m.t, initialize=1), pyo.Var(m.t, initialize=1)
    m.rate = DerivativeVar(m.level)
    m.drain = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.outflow[t])
    m.valve = pyo.Constraint(m.t, rule=lambda m, t: m.outflow[t] ** 2 == m.level[t])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=3)
    m.level[0].fix(9)
    solve_consistent_initial_conditions(m, m.t, pyo.SolverFactory("snopt"))
    assert (m.outflow[0].value, m.rate[0].value) == close((3, -3))


@pytest.mark.slow
def test_the_pyomo_command(tmp_path, backend):
    model_file, saved = tmp_path / "model.py", tmp_path / "results.json"
    model_file.write_text("from tests.plugin.models import hs71\nmodel = hs71()\n")
    command = "import pyomo_snopt, pyomo.scripting.pyomo_main as m; m.main_console_script()"
    arguments = ["--solver=snopt", "--solver-options=tol=1e-8 max_iter=99", "--solver-suffix=dual"]
    arguments += ["--stream-solver", f"--save-results={saved}", "--results-format=json"]
    output = run_python("-c", command, "solve", *arguments, model_file, cwd=tmp_path)
    assert "optimality conditions satisfied" in output
    results = json.loads(saved.read_text())
    assert results["Solver"][0]["Backend"] == backend["backend"]
    assert results["Solution"][1]["Objective"]["cost"]["Value"] == close(HS71_OBJECTIVE)
    assert results["Solution"][1]["Constraint"]["sphere"]["Dual"] == close(models.HS71_DUALS[1])
