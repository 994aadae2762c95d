"""Ipopt's option file, and its output file as Pyomo's own reader takes it."""

import pyomo.environ as pyo
import pytest

from pyomo_snopt import OptionError
from pyomo_snopt.plugin.ipopt_options.option_file import read_option_file
from tests.plugin.ipopt.test_replacement import needs_v2
from tests.plugin.models import hs71, linear_conflict, rosenbrock


@pytest.fixture
def default_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "ipopt.opt"


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "ipopt-watertap"])
def test_ipopt_opt_has_the_last_word_under_ipopts_names(default_file, name, capsys):
    default_file.write_text("max_iter 2\noutput_file run.out\n")
    solver = pyo.SolverFactory(name, options={"max_iter": 9})
    assert solver.solve(rosenbrock(), tee=True).solver.major_iterations == 2
    assert "read from ipopt.opt" in capsys.readouterr().out
    assert "Iterations....: 2" in default_file.with_name("run.out").read_text()


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ipopt", {"OF_max_iter": 3, "max_iter": 5}),
        ("ipopt", {"OF_mu_init": 0.1, "max_iter": 3}),
        pytest.param("ipopt_v2", {"sb": "yes", "max_iter": 3}, marks=needs_v2),
    ],
)
def test_a_file_that_pyomo_would_write_displaces_ipopt_opt(
    default_file, name, options, warnings_logged
):
    default_file.write_text("max_iter 1\n")
    assert pyo.SolverFactory(name).solve(rosenbrock(), options=options).solver.major_iterations == 3
    assert "ipopt.opt is not read" in warnings_logged[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("output_file n=5.out", "n=5.out"),
        ("output_file=n=5.out", "n=5.out"),
        ("output_file =a#1 # b", "a#1"),
        ('output_file\n# why\n"a b".out', "a b.out"),
        ('"output_file" a"b', 'a"b'),
        ('output_file ""', ""),
    ],
)
def test_a_value_ends_where_ipopt_ends_it(default_file, text, value):
    default_file.write_text(text)
    assert [(e.name, e.value) for e in read_option_file(default_file)] == [("output_file", value)]


def test_snopt_reads_it_only_when_asked(default_file, warnings_logged):
    default_file.write_text("max_iter 2\n")
    solve = pyo.SolverFactory("snopt").solve
    assert solve(rosenbrock(), options={"option_file_name": "ipopt.opt"}).solver.id == 32
    assert solve(rosenbrock(), options={"option_file_name": ""}).solver.id == 1
    assert not any("ipopt.opt" in text for text in warnings_logged)
    assert solve(rosenbrock()).solver.id == 1
    assert "ipopt.opt" in warnings_logged[-1]
    assert solve(rosenbrock(), options={"option_file_name": "absent.opt"}).solver.id == 1
    assert "absent.opt does not exist" in warnings_logged[-1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_format(default_file, encoding):
    text = '# caf\xe9\r\ntol\t1d-7 # a\r\nmax_iter = 5 sb yes\r\noutput_file "C:\\a #1"\r\ntol 1'
    default_file.write_bytes(text.encode(encoding))
    read = {entry.name: entry.value for entry in read_option_file(default_file)}
    assert read == {"tol": "1d-7", "max_iter": "5", "sb": "yes", "output_file": "C:\\a #1"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tol 1e-7\nmax_itr 5", "line 2: .*max_iter"),
        ("tol 0,001", "line 1: .*tol='0,001'"),
        ("max_iter 1 000", "line 1: '000'"),
        ("tol 1e-7\nmax_iter", "line 2: .*no value"),
        ("warm_start_init_point maybe", "line 1"),
        ("\x00\x01\x02binary", "not an option file"),
    ],
)
def test_a_fault_is_refused_with_its_line(default_file, text, message):
    default_file.write_text(text)
    with pytest.raises(OptionError, match=f"ipopt.opt.*{message}"):
        pyo.SolverFactory("snopt").solve(hs71(), options={"option_file_name": default_file})


def with_stats(model, solver):
    from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats

    return ipopt_solve_with_stats(model, solver)


def test_pyomos_reader_gets_the_true_figures(solver):
    results, solved, iterations, seconds, regularization = with_stats(hs71(), solver)
    assert solved and regularization == "-"
    assert iterations == results.solver.major_iterations > 1
    assert 0 < seconds <= results.solver.time


def test_it_also_reads_solves_without_an_iteration(solver):
    m = hs71()
    m.x.fix()
    m.sphere.deactivate()
    assert with_stats(m, solver)[1:3] == (True, 1)
    assert with_stats(linear_conflict(), solver)[1] is False


def test_the_output_file_holds_the_print_file_and_can_be_appended_to(solver, tmp_path):
    options = {"output_file": tmp_path / "run.out", "file_append": "yes"}
    for _ in range(2):
        solver.solve(hs71(), options=options)
    text = options["output_file"].read_text()
    assert "x[3]" in text and text.count("EXIT: Optimal Solution Found.") == 2
