"""What PythonBackend adds to the engine, and what it must not add."""

import pyomo.environ as pyo
import pytest

from pyomo_snopt import engine
from pyomo_snopt.backends import Output
from pyomo_snopt.backends.python import PythonBackend
from pyomo_snopt.backends.run import run
from pyomo_snopt.compiler import compile_model
from pyomo_snopt.core.problem import Start
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.options import Options
from pyomo_snopt.options.engine_settings import engine_settings
from tests.routines.problems import HS71, pyomo_model


def test_no_options_mean_the_engines_defaults():
    assert engine_settings(compile_model(pyomo_model(HS71)).problem, Options()) == Settings()


@pytest.mark.parametrize("n", [2, 200])
def test_quasi_newton_means_the_partitioned_hessian(n):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(n)), pyo.Var()
    model.objective = pyo.Objective(expr=sum(x**2 for x in model.x.values()) + model.y)
    options = Options()
    options.set("Hessian", "quasi-Newton")
    assert engine_settings(compile_model(model).problem, options).hessian == "partitioned"


def test_a_quiet_solve_hands_the_problem_straight_over_and_builds_no_basis(monkeypatch):
    compiled, calls, real_solve = compile_model(pyomo_model(HS71)), [], engine.solve

    def spy(problem, start, settings, monitor, note):
        calls.append((problem, monitor))
        return real_solve(problem, start, settings, monitor)

    monkeypatch.setattr(engine, "solve", spy)
    start = Start(compiled.start_point())
    solution = run(PythonBackend(), compiled.problem, start, Options(), Output())
    assert solution.info == 1
    assert calls == [(compiled.problem, None)]
    assert "hs" not in vars(solution)


@pytest.mark.parametrize(("level", "is_checked"), [(0, False), (3, True)])
def test_compiled_derivatives_are_verified_only_on_request(level, is_checked, tmp_path):
    options = {"Verify level": level, "Print file": tmp_path / "log"}
    results = pyo.SolverFactory("snopt").solve(pyomo_model(HS71), options=options)
    log = (tmp_path / "log").read_text()
    assert results.solver.id == 1
    assert ("derivatives were verified and seem correct" in log) == is_checked
    assert "cheap test" not in log
    assert "rows[1]" in log[log.index("Section 1") :]
