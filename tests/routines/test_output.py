"""The print and summary streams, and the workspace that owns them."""

import io
import re

import pytest
from pytest import approx

from pyomo_snopt import Snopt, SpecsWarning
from tests.routines.problems import HS71, INF, LP, MIXED, solve


def test_the_print_file_has_each_part_in_order(backend, routine, tmp_path):
    with Snopt(tmp_path / "print", str(tmp_path / "summary"), **backend) as sn:
        solve(sn, routine, HS71)
    long, short = (tmp_path / "print").read_text(), (tmp_path / "summary").read_text()
    exit_line = f"{routine.upper()} INFO   1 -- optimality conditions satisfied"
    parts = ["Parameters", "Major Minors", exit_line, "Section 1 - Rows", "Section 2 - Columns"]
    places = [long.index(part) for part in parts]
    assert places == sorted(places)
    assert [part in short for part in parts] == [False, True, True, False, False]
    assert float(re.search(r"Objective value\s+(\S+)", short)[1]) == approx(HS71.objective)


def test_nothing_is_written_by_default(sn, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solve(sn, "snopta", HS71)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def test_screen_and_file_objects(backend, capsys):
    stream = io.StringIO()
    with Snopt(stream, "screen", **backend) as sn:
        solve(sn, "snopta", LP)
    assert "Section 1" in stream.getvalue()
    assert "SNOPTA EXIT   0" in capsys.readouterr().out


def test_a_file_starts_empty_collects_every_solve_and_ends_at_close(backend, tmp_path):
    path = tmp_path / "log"
    path.write_text("stale")
    with Snopt(path, path, **backend) as sn:
        solve(sn, "snopta", LP)
        solve(sn, "snoptb", LP)
    solve(sn, "snoptc", LP)
    assert re.findall("stale|SNOPT. EXIT", path.read_text()) == ["SNOPTA EXIT", "SNOPTB EXIT"]


def test_the_summary_is_on_disk_as_each_iteration_ends(tmp_path):
    path, last_lines = tmp_path / "summary", []

    def watch(iteration, x):
        last_lines.append(path.read_text().splitlines()[-1])

    result = solve(Snopt(None, path, backend="python"), "snopta", HS71, snSTOP=watch)
    assert [int(line.split()[0]) for line in last_lines] == [it.major for it in result.history]
    assert (last_lines[0].count("("), last_lines[-1].count("(")) == (0, 2)


def field(text):
    return text if text.isalpha() else 0.0 if text == "." else float(text)


def listed(text):
    """Return the listing's fields after the name, by name."""
    rows = (line.split() for line in text[text.index("Section 1") :].splitlines())
    return {
        row[1]: [field(text) for text in row[2:-1]] for row in rows if row and row[0].isdecimal()
    }


def test_the_listing():
    stream = io.StringIO()
    names = ["chairs", "tables", "a_long_name", "wood", "profit"]
    solve(Snopt(stream, backend="python"), "snoptb", LP, Names=names)
    assert listed(stream.getvalue()) == {
        "a_long_name": ["UL", 4, 0, "None", 4, -2],
        "wood": ["BS", 6, -3, "None", 9, 0],
        "profit": ["BS", -11, -11, "None", "None", 0],
        "chairs": ["UL", 3, -3, 0, 3, -1],
        "tables": ["BS", 1, -2, 0, "None", 0],
    }


def test_the_listing_has_the_whole_gradient_and_marks_what_is_violated():
    stream = io.StringIO()
    solve(Snopt(stream, backend="python"), "snopta", MIXED, "none")
    gradient = [listed(stream.getvalue())[f"x[{j}]"][2] for j in (0, 2, 3)]
    assert gradient == approx([-6, -2, 1], abs=1e-4)

    stream = io.StringIO()
    Snopt(stream, backend="python").snopta(lambda x: [x[0], x @ x], [1], Fupp=[INF, -1])
    assert listed(stream.getvalue())["F[1]"][0] == "I"
    assert re.search(r"Status\s+Infeasible", stream.getvalue())


def test_two_objects_share_nothing(backend):
    stream = io.StringIO()
    first, second = Snopt(stream, **backend), Snopt(**backend)
    first.set("Major iterations limit", 1)
    assert solve(second, "snopta", HS71).INFO == 1
    assert stream.getvalue() == ""
    assert solve(first, "snopta", HS71).INFO == 32
    assert second.last_result.INFO == 1


def test_specs_reach_the_solve_and_the_log(backend, tmp_path):
    path, stream = tmp_path / "run.spc", io.StringIO()
    path.write_text("Begin\n Major iterations 2\n Colour blue\nEnd\n")
    sn = Snopt(None, stream, **backend)
    with pytest.warns(SpecsWarning, match="line 3") as caught:
        assert sn.read_specs(path) == 107
    assert caught[0].filename == __file__
    assert "INFO 107" in stream.getvalue()
    assert sn.get("Major iterations limit") == 2
    assert solve(sn, "snopta", HS71).INFO == 32
