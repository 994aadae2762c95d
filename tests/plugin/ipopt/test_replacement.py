"""replace_ipopt() and its variable: the names, the way back, and what the callers expect."""

import os
import pickle
import sys

import pyomo.environ as pyo
import pytest

from pyomo_snopt import replace_ipopt
from pyomo_snopt.plugin import has_v2
from tests.plugin.models import HS71_X, close, hs71, linear_conflict, values
from tests.plugin.test_registration import python, site  # noqa: F401

NAMES = ["ipopt", "ipopt_v2", "ipopt-watertap"]
needs_v2 = pytest.mark.skipif(not has_v2(), reason="needs Pyomo 6.10.1")


def solves_hs71(solver):
    m = hs71()
    results = solver.solve(m)
    pyo.assert_optimal_termination(results)
    return values(m.x) == close(HS71_X) and "INFO 1" in results.solver.message


@pytest.mark.skipif(has_v2(), reason="is for Pyomo before 6.10.1")
def test_the_newer_factory_of_an_older_pyomo():
    from pyomo_snopt.plugin.ipopt.solvers_early_v2 import FACTORY

    earlier = FACTORY("ipopt")
    with replace_ipopt():
        for solver in (earlier, FACTORY("ipopt")):
            m = hs71()
            m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            results = solver.solve(m)
            assert solver.available() and values(m.x) == close(HS71_X)
            assert results.incumbent_objective == close(17.0140173)
            assert results.solution_loader.get_duals()[m.sphere] == m.dual[m.sphere] != 0
            with pytest.raises(Exception, match="INFO 32"):
                solver.solve(hs71(), solver_options={"max_iter": 1})
    assert type(FACTORY("ipopt")) is type(earlier)


def snapshot():
    classes = dict(pyo.SolverFactory._cls)
    return classes, [dict(vars(classes[name])) for name in ("ipopt", "ipopt_v2")]


@pytest.mark.usefixtures("ipopt_replaced", "backend_environment")
@pytest.mark.parametrize("name", NAMES)
def test_each_name_solves_and_says_what_ran(name, capsys):
    solver = pyo.SolverFactory(name, executable="/absent/ipopt")
    assert solves_hs71(solver)
    results = solver.solve(hs71(), tee=True)
    assert results.solver.name == "snopt" and results.solver.title in results.solver.message
    assert "pyomo_snopt runs in its place" in capsys.readouterr().out


@pytest.mark.usefixtures("ipopt_replaced")
def test_the_constructor_overlooks_what_ipopts_does():
    assert solves_hs71(pyo.SolverFactory("ipopt", tee=True, keepfiles=False))
    limited = pyo.SolverFactory("ipopt", tee=True, options={"max_iter": 1})
    assert limited.solve(hs71()).solver.id == 32


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.parametrize("name", NAMES)
def test_scripts_find_ipopts_words_in_the_log_and_the_message(name, capsys):
    results = pyo.SolverFactory(name).solve(hs71(), tee=True).solver
    log = capsys.readouterr().out
    assert f"Number of Iterations....: {results.major_iterations}\n" in log
    assert "EXIT: Optimal Solution Found." in log and "Optimal Solution Found" in results.message
    stopped = pyo.SolverFactory(name).solve(hs71(), tee=True, options={"maxit": 1, "outlev": 0})
    assert "Maximum Number of Iterations Exceeded" in stopped.solver.message
    assert not capsys.readouterr().out


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.parametrize("name", NAMES)
def test_what_callers_ask_of_ipopt(name, warnings_logged):
    solver = pyo.SolverFactory(name, options={"linear_solver": "ma57", "bound_push": 1e-8})
    solver.config.writer_config["linear_presolve"] = True
    assert solver.available() and solver.has_linear_solver("ma57")
    assert solver.version() >= (3, 14) and os.path.isfile(solver.executable())
    assert solves_hs71(solver) and not warnings_logged
    assert solver.solve(linear_conflict()).solver.termination_condition == "infeasible"


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.parametrize("name", NAMES)
def test_ipopts_defaults_apply(name):
    m = pyo.ConcreteModel()
    m.count = pyo.Var(domain=pyo.Integers, initialize=3)
    m.flat = pyo.Objective(expr=(m.count - 0.5) ** 2 + pyo.cosh(m.count - 0.5))
    pyo.SolverFactory(name).solve(m)
    assert m.count.value == pytest.approx(0.5, abs=1e-7)


@needs_v2
def test_the_newer_factory_and_the_class_itself():
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    with replace_ipopt():
        for make in (lambda **keywords: SolverFactory("ipopt", **keywords), Ipopt):
            solver = make(solver_options={"max_iter": 2}, writer_config={"scale_model": False})
            results = solver.solve(hs71(), raise_exception_on_nonoptimal_result=False)
            assert (results.solver_name, results.extra_info.iteration_count) == ("snopt", 2)
        assert SolverFactory("ipopt").config.executable.path() == sys.executable
    assert SolverFactory.get_class("ipopt") is Ipopt


def test_undoing_leaves_everything_as_it_was():
    before = snapshot()
    with pytest.raises(KeyError), replace_ipopt():
        assert snapshot() != before
        raise KeyError
    assert snapshot() == before


def test_ipopt_is_back_only_when_every_call_is_undone():
    before = snapshot()
    first, second = replace_ipopt(), replace_ipopt()
    first.undo()
    first.undo()
    assert solves_hs71(pyo.SolverFactory("ipopt"))
    second.undo()
    assert snapshot() == before


@pytest.mark.parametrize("name", ["ipopt", pytest.param("ipopt_v2", marks=needs_v2)])
def test_an_object_made_earlier_is_served_with_its_options(name):
    earlier = pyo.SolverFactory(name)
    earlier.options["max_iter"] = 2
    with replace_ipopt():
        assert earlier.available()
        assert earlier.solve(hs71()).solver.major_iterations == 2


def test_a_solver_derived_from_pyomos_ipopt_stays_itself():
    class Other(pyo.SolverFactory.get_class("ipopt")):
        def _default_executable(self):
            return None

    with replace_ipopt():
        assert not Other().available(exception_flag=False)


def test_our_object_outlives_the_replacement_and_pickles():
    with replace_ipopt():
        solver = pyo.SolverFactory("ipopt")
    assert solves_hs71(pickle.loads(pickle.dumps(solver)))


OURS = "print(pyo.SolverFactory.get_class('ipopt').__module__.startswith('pyomo_snopt'))"


@pytest.mark.parametrize(
    ("variable", "expected"), [("1", "True"), ("yes", "True"), ("0", "False"), ("", "False")]
)
@pytest.mark.slow
def test_the_variable_needs_no_import_and_loads_no_numpy(site, variable, expected):  # noqa: F811
    code = f"import sys, pyomo.environ as pyo; {OURS}; print('numpy' in sys.modules)"
    assert python(code, site, PYOMO_SNOPT_REPLACE_IPOPT=variable).split() == [expected, "False"]


@pytest.mark.parametrize(
    "imports",
    [
        "import pyomo_snopt, pyomo.environ as pyo",
        "import pyomo.environ as pyo, pyomo_snopt",
        "import pyomo.opt, pyomo_snopt, pyomo.environ as pyo",
    ],
)
@pytest.mark.slow
def test_the_variable_acts_in_any_order_of_imports_without_the_hook(imports):
    assert python(f"{imports}; {OURS}", PYOMO_SNOPT_REPLACE_IPOPT="1") == "True"


AHEAD = """
from importlib.machinery import PathFinder
class Ahead:
    find_spec = staticmethod(PathFinder.find_spec)
import sys; sys.meta_path.insert(0, Ahead)
"""


@pytest.mark.parametrize("earlier", ["pass", "import pyomo.common", "import pyomo.opt"])
@pytest.mark.slow
def test_a_finder_ahead_of_the_hook_does_not_hide_pyomo_from_it(site, earlier):  # noqa: F811
    code = f"{earlier}{AHEAD}import pyomo.environ as pyo; print('snopt' in pyo.SolverFactory); "
    assert python(code + OURS, site, PYOMO_SNOPT_REPLACE_IPOPT="1").split() == ["True", "True"]


@pytest.mark.slow
def test_the_call_may_come_before_pyomo_is_imported():
    code = f"import pyomo_snopt; pyomo_snopt.replace_ipopt(); import pyomo.environ as pyo; {OURS}"
    assert python(code) == "True"
