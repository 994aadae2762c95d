"""Options: where they come from, which one wins, and what Ipopt's and AMPL's become."""

import pyomo.environ as pyo
import pytest

from pyomo_snopt import OptionError, SpecsWarning
from pyomo_snopt.plugin.arguments.request import Request
from pyomo_snopt.plugin.solving.translation import translate
from tests.plugin.models import HS71_X, close, hs71, rosenbrock, values


def majors(solver, **keywords):
    results = solver.solve(rosenbrock(), **keywords)
    assert results.solver.id == 32
    return results.solver.major_iterations


@pytest.mark.parametrize(
    "key",
    ["Major iterations limit", "major_iterations_limit", "MAJ ITER", "max_iter", "OF_max_iter"],
)
def test_every_spelling_of_an_option_acts(solver, key):
    assert majors(solver, options={key: 3}) == 3


def test_later_sources_override_earlier_ones_for_one_call(backend, tmp_path):
    specs = tmp_path / "run.spc"
    specs.write_text("Begin\n  Major iterations limit 2\nEnd\n")
    solver = pyo.SolverFactory("snopt", specs=specs, **backend)
    assert majors(solver) == 2
    solver.options.max_iter = 3
    assert majors(solver) == 3
    assert majors(solver, options={"Major iterations": 4}) == 4
    assert majors(solver, options={"max_iter": 4}, options_string='"Major iterations"=5') == 5
    assert majors(solver) == 3
    assert dict(solver.options) == {"max_iter": 3}
    assert solver.options.tol is None


def test_options_come_from_the_constructor_and_from_set_options(backend):
    solver = pyo.SolverFactory("snopt", options={"max_iter": 2}, **backend)
    assert majors(solver) == 2
    solver.set_options("max_iter=3 tol=1e-7")
    assert majors(solver) == 3
    solver.set_options({"max_iter": 4})
    assert majors(solver) == 4
    solver.set_options("'max_iter=5 tol=1e-7'")
    assert majors(solver) == 5


def test_a_specs_file_is_read_per_call_and_warns_of_unknown_keywords(solver, tmp_path):
    specs = tmp_path / "run.spc"
    specs.write_text("Begin\n  Major iterations limit 2\n  Flavour 3\nEnd\n")
    with pytest.warns(SpecsWarning, match="line 3"):
        assert majors(solver, specs=specs) == 2
    with pytest.raises((OSError, OptionError), match="absent.spc"):
        solver.solve(hs71(), specs=tmp_path / "absent.spc")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"tol": 1e-9}, {"Major optimality tolerance": 1e-9, "Major feasibility tolerance": 1e-9}),
        ({"tol": 1e-3}, {"Major optimality tolerance": 1e-3}),
        (
            {"constr_viol_tol": 1e-4, "tol": 1e-8},
            {"Major optimality tolerance": 1e-8, "Major feasibility tolerance": 1e-4},
        ),
        ({"max_wall_time": "5"}, {"Time limit": 5}),
        ({"print_level": 5}, {"Major print level": 1}),
        ({"print_level": 3}, {"Major print level": 0}),
        ({"hessian_approximation": "limited-memory"}, {"Hessian": "limited memory"}),
        ({"hessian_approximation": "exact"}, {}),
        ({"limited_memory_max_history": 4}, {"Hessian updates": 4}),
        ({"nlp_scaling_method": "user-scaling"}, {"Scale option": 2}),
        ({"nlp_scaling_method": "none"}, {"Scale option": 0}),
        ({"derivative_test": "first-order"}, {"Verify level": 3}),
        ({"max_iter": None}, {}),
    ],
)
def test_ipopts_options_become_snopts(given, expected):
    assert translate(Request.from_layers([given])).options.explicit() == expected


def test_a_later_value_of_an_ipopt_option_replaces_an_earlier_one():
    layers = [
        {"hessian_approximation": "limited-memory", "tol": 1e-9},
        {"hessian_approximation": "exact", "tol": 1e-4},
    ]
    options = translate(Request.from_layers(layers)).options
    assert options.explicit() == {"Major optimality tolerance": 1e-4}


def test_ipopts_warm_start_becomes_a_keyword():
    request = Request.from_layers([{"warm_start_init_point": "yes"}])
    assert (request.warmstart, request.options) == (True, [])


def test_options_without_a_counterpart_draw_one_warning(solver, warnings_logged):
    solver.options.update({"linear_solver": "ma27", "mu_init": 1e-6, "halt_on_ampl_error": "yes"})
    for _ in range(2):
        assert solver.solve(hs71()).solver.id == 1
    assert len(warnings_logged) == 1
    assert "linear_solver, mu_init, halt_on_ampl_error" in warnings_logged[0]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"Major iteratoins limit": 5}, "Major iterations limit"),
        ({"max_itr": 5}, "max_iter"),
        ({"max_iter": -1}, "max_iter"),
        ({"tol": "tight"}, "tol='tight'"),
        ({"print_level": "loud"}, "print_level"),
        ({"hessian_approximation": "bfgs"}, "limited-memory"),
    ],
)
def test_a_bad_option_is_refused_and_the_model_left_alone(options, text):
    m = hs71()
    with pytest.raises(OptionError, match=text):
        pyo.SolverFactory("snopt").solve(m, options=options)
    assert values(m.x) == [1, 5, 5, 1]


def test_print_level_0_silences_tee(solver, capsys):
    solver.solve(hs71(), tee=True, options={"print_level": 0})
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("outlev", [2, 3, 4])
def test_ampls_outlev_4_adds_the_solution_to_the_log(solver, capsys, outlev):
    solver.solve(hs71(), tee=True, options={"outlev": outlev, "wantsol": 1})
    log = capsys.readouterr().out
    assert "optimality conditions satisfied" in log
    assert ("Section 1" in log) == (outlev == 4)


def test_the_print_file_lists_the_solution_by_name(solver, tmp_path):
    solver.solve(hs71(), print_file=tmp_path / "run.out")
    assert "x[3]" in (tmp_path / "run.out").read_text()


@pytest.mark.parametrize("hessian", ["quasi-Newton", "full memory", "limited memory"])
def test_each_quasi_newton_hessian_solves(solver, hessian):
    m = hs71()
    assert solver.solve(m, options={"Hessian": hessian}).solver.id == 1
    assert values(m.x) == close(HS71_X)


def test_feasible_point_ignores_the_objective(solver):
    m = hs71()
    results = solver.solve(m, options={"Feasible point": True})
    assert results.solver.id == 2
    assert pyo.value(m.sphere.body) == close(40)


def test_a_sense_option_that_contradicts_the_model_acts_with_a_warning(solver, warnings_logged):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.cost = pyo.Objective(expr=3 * m.x)
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(m, options={"Maximize": True})
    assert (m.x.value, m.ipopt_zU_out[m.x]) == close((2, 3))
    assert "Maximize" in warnings_logged[0] and "cost" in warnings_logged[0]
