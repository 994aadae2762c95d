"""Cold, warm and hot starts, from arrays and from each kind of basis file."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_snopt import BasisFileError, Snopt
from tests.routines.problems import (
    HS71,
    LP,
    MIXED,
    ROSENBROCK,
    TABLE,
    arguments_a,
    pyomo_model,
    recording,
    solve,
)

each_problem = pytest.mark.parametrize("known", TABLE, ids=lambda known: known.name)
FILE_PAIRS = [
    ("New basis file", "Old basis file"),
    ("Punch file", "Insert file"),
    ("Dump file", "Load file"),
]


def states_of(result):
    if hasattr(result, "hs"):
        return {"x": result.x, "hs": result.hs, "pi": result.pi}
    return {"x": result.x, "xstate": result.xstate, "Fstate": result.Fstate, "Fmul": result.Fmul}


def assert_resolved_at_once(known, result):
    assert result.INFO == 1
    assert result.major_iterations <= 1
    assert result.x[: known.n] == approx(known.x, abs=2e-5)


@each_problem
def test_warm_start_from_arrays(backend, routine, known):
    first = solve(Snopt(**backend), routine, known)
    again = solve(Snopt(**backend), routine, known, Start="Warm", **states_of(first))
    assert_resolved_at_once(known, again)


@each_problem
def test_warm_start_without_derivatives(sn, known):
    first = solve(sn, "snopta", known, "none")
    again = solve(sn, "snopta", known, "none", Start="Warm", **states_of(first))
    assert_resolved_at_once(known, again)


@each_problem
def test_warm_start_needs_no_multipliers(sn, known):
    first = solve(sn, "snoptb", known)
    assert_resolved_at_once(known, solve(sn, "snoptb", known, Start="Warm", x=first.x, hs=first.hs))


@each_problem
@pytest.mark.parametrize("routine", ["snopta", "snoptb"])
def test_warm_start_from_a_basis_file(backend, routine, known, tmp_path):
    writer, reader = Snopt(**backend), Snopt(**backend)
    writer.set("New basis file", tmp_path / "run.bas")
    solve(writer, routine, known)
    reader.set("Old basis file", tmp_path / "run.bas")
    assert_resolved_at_once(known, solve(reader, routine, known, Start="Basis file"))


@each_problem
def test_pyomo_starts_from_a_basis_file(backend, known, tmp_path):
    path, model = tmp_path / "run.bas", pyomo_model(known)
    pyo.SolverFactory("snopt", **backend).solve(
        pyomo_model(known), options={"New basis file": path}
    )
    results = pyo.SolverFactory("snopt", **backend).solve(model, options={"Old basis file": path})
    assert results.solver.id == 1
    assert results.solver.major_iterations <= 1
    assert [v.value for v in model.x.values()] == approx(known.x, abs=2e-5)


@pytest.mark.parametrize("known", [HS71, MIXED, LP], ids=lambda known: known.name)
@pytest.mark.parametrize(("output", "source"), FILE_PAIRS)
def test_each_kind_of_file_restores_the_point(sn, known, output, source, tmp_path):
    sn.set(output, tmp_path / "saved")
    solve(sn, "snoptb", known)
    sn.set("Defaults")
    sn.set(source, tmp_path / "saved")
    seen = []
    result = solve(sn, "snoptb", known, snSTOP=lambda iteration, x: seen.append(x))
    assert result.INFO == 1
    assert (seen or [result.x[: known.n]])[0] == approx(known.x, abs=1e-4)


def test_a_run_stopped_by_a_limit_resumes_from_its_own_file(sn, tmp_path):
    path = tmp_path / "run.bas"
    sn.set("New basis file", path)
    sn.set("Major iterations limit", 8)
    stopped = solve(sn, "snopta", ROSENBROCK)
    assert stopped.INFO == 32
    assert "Excess Itns" in path.read_text()

    points, given = [], arguments_a(ROSENBROCK)
    sn.set("Old basis file", path)
    sn.set("Major iterations limit", 1000)
    resumed = sn.snopta(**{**given, "usrfun": recording(given["usrfun"], points)})
    assert points[0] == approx(stopped.x, rel=1e-13)
    assert resumed.x == approx([1, 1], abs=1e-4)
    assert "Optimal Soln" in path.read_text()
    assert [file.name for file in tmp_path.iterdir()] == ["run.bas"]


def test_a_unit_number_means_the_file_that_fortran_would_use(sn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sn.set("New basis file 11")
    solve(sn, "snopta", HS71)
    assert [file.name for file in tmp_path.iterdir()] == ["fort.11"]
    sn.set("Old basis file 11")
    assert_resolved_at_once(HS71, solve(sn, "snopta", HS71))


def test_a_file_from_another_problem_is_refused_before_any_callback(sn, tmp_path):
    sn.set("New basis file", tmp_path / "lp.bas")
    solve(sn, "snopta", LP)
    saved, points = (tmp_path / "lp.bas").read_text(), []
    sn.set("Old basis file", tmp_path / "lp.bas")
    with pytest.raises(BasisFileError, match=r"lp\.bas.*another problem, 'lp', with 3 rows and 2"):
        solve(sn, "snopta", HS71, usrfun=points.append)
    assert not points
    assert (tmp_path / "lp.bas").read_text() == saved


@pytest.mark.parametrize("keyword", ["New basis file", "Solution file", "Old basis file"])
def test_a_missing_folder_is_reported_before_the_solve(sn, tmp_path, keyword):
    points = []
    sn.set(keyword, tmp_path / "absent" / "file")
    with pytest.raises(FileNotFoundError, match="absent"):
        solve(sn, "snopta", HS71, usrfun=points.append)
    assert not points


def test_cold_states_4_and_5_start_on_the_bounds(sn):
    points = []
    funobj = recording(lambda x: (x @ x, 2 * x), points)
    sn.snoptb(None, funobj, [2, 2, 2], bl=1, bu=3, hs=[4, 5, 2])
    assert points[0] == approx([1, 3, 2])


def test_hot_start_from_a_solution(sn, routine):
    sn.set("Sticky parameters Yes")
    first = solve(sn, routine, HS71)
    assert_resolved_at_once(HS71, solve(sn, routine, HS71, Start="Hot", **states_of(first)))


def test_hot_start_after_another_problem_is_harmless(sn):
    solve(sn, "snoptb", ROSENBROCK)
    assert solve(sn, "snoptb", HS71, Start="Hot").x[:4] == approx(HS71.x, abs=2e-5)


@pytest.mark.parametrize("by_option", [False, True])
def test_hot_start_keeps_the_curvature_that_a_warm_start_must_learn_again(by_option):
    weights = np.logspace(0, 2, 10)

    def iterations(kind):
        sn = Snopt(backend="python")
        first = sn.snoptb(None, lambda x: (weights @ (x - 1) ** 2, 2 * weights * (x - 1)), [0] * 10)
        if by_option:
            sn.set(f"{kind} start")
        moved = sn.snoptb(
            None,
            lambda x: (weights @ (x - 1.1) ** 2, 2 * weights * (x - 1.1)),
            **states_of(first),
            Start="Cold" if by_option else kind,
        )
        assert moved.x == approx(1.1, abs=1e-5)
        return moved.major_iterations

    assert iterations("Hot") < iterations("Warm")
