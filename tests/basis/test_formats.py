"""Basis files. Those in data/ must read the same in every release."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from pyomo_snopt import BasisFileError
from pyomo_snopt.basis import formats
from pyomo_snopt.basis.files import SolveFiles
from pyomo_snopt.basis.formats import Basis, Progress
from pyomo_snopt.core.problem import Start
from pyomo_snopt.options import Options
from pyomo_snopt.routines.call_a import ArgumentsA, CallA
from tests.routines.problems import MIXED, arguments_a

DATA = Path(__file__).parent / "data"
KEYWORDS = {"bas": "Old basis file", "pun": "Insert file", "dmp": "Load file"}
STATES = [3, 3, 2, 3, 1, 0, 1, 3]
SAVED = Basis(np.array(STATES), np.array([1, 2.13528596617978e-17, 2, 1, 0, 1, 3, -5]))


def sample(kind):
    return (DATA / f"mixed.{kind}").read_text()


@pytest.fixture
def problem():
    given = dict.fromkeys(ArgumentsA.__annotations__) | arguments_a(MIXED)
    given |= {"Start": "Cold", "Fnames": [f"r[{i}]" for i in range(4)]}
    return CallA(ArgumentsA(**given), Options()).problem


@pytest.fixture
def read(problem, tmp_path):
    def start_from(kind, content, problem=problem):
        path, options = tmp_path / "file", Options()
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        options.set(KEYWORDS[kind], path)
        return SolveFiles(problem, options).starting_point(Start(np.full(problem.n, 9.0)))

    return start_from


def assert_is_the_solution(start):
    assert (start.kind, start.hs.tolist()) == ("warm", STATES)
    assert start.x == approx(MIXED.x, abs=1e-9)


def test_files_are_written_as_the_stored_ones(problem):
    progress = Progress(27, "Optimal Soln", 0, -1.5)
    assert formats.format_new_basis(problem, SAVED, progress) == sample("bas")
    assert formats.format_punch(problem, SAVED) == sample("pun")
    assert formats.format_dump(problem, SAVED) == sample("dmp")
    assert [len(line) for line in sample("bas").splitlines()[:2]] == [80, 80]


EDITS = {
    "as stored": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "blank lines": lambda text: "\n" + text.replace("\n", "  \n\n"),
    "tabs": lambda text: text.replace("   ", "\t"),
    "d exponents": lambda text: text.replace("E+", "D+").replace("E-", "d-"),
    "no final newline": str.rstrip,
    "a note above and below": lambda text: f"Größe 1\n{text}kept for the report\n".encode("cp1252"),
}


@pytest.mark.parametrize("kind", KEYWORDS)
@pytest.mark.parametrize("edit", EDITS)
def test_stored_files_read_also_after_an_editor(read, kind, edit):
    assert_is_the_solution(read(kind, EDITS[edit](sample(kind))))


def test_linear_basic_variables_that_snopt_leaves_out_are_recomputed(read):
    shortened = sample("bas").replace("       4    1.00000000000000E+00\n", "")
    assert_is_the_solution(read("bas", shortened.replace("E-17", "-117")))


@pytest.mark.parametrize("kind", ["pun", "dmp"])
@pytest.mark.parametrize("name_of", [None, lambda j: f"a long name {j}", lambda j: "same"])
def test_names_that_do_not_fit_give_way_to_generated_ones(read, problem, kind, name_of):
    renamed = replace(problem, name_of=name_of)
    text = (formats.format_punch if kind == "pun" else formats.format_dump)(renamed, SAVED)
    assert " SB x      3 " in text
    assert_is_the_solution(read(kind, text, renamed))
    assert_is_the_solution(read(kind, text))


def test_states_run_over_several_lines(problem):
    n = 200
    matrix = problem.matrix[:, np.arange(n) % 4]
    wide = replace(problem, matrix=matrix, lower=np.zeros(n + 4), upper=np.ones(n + 4))
    hs = np.append(np.arange(n) % 3, [3] * 4)
    x = np.array([0, 1, 1e-200, 0.5])[hs]
    lines = formats.format_new_basis(wide, Basis(hs, x), Progress(1, "", 0, np.nan)).splitlines()
    assert [len(line) for line in lines[2:5]] == [80, 80, 44]
    parsed = formats.parse_old_basis(lines, wide)
    assert parsed.hs.tolist() == hs.tolist()
    assert (parsed.x[hs == 2] == 1e-200).all()


@pytest.mark.parametrize("kind", KEYWORDS)
def test_a_file_cut_anywhere_is_refused(problem, kind):
    parse = formats.parse_old_basis if kind == "bas" else formats.parse_named
    text = sample(kind).rstrip()
    for length in range(len(text)):
        with pytest.raises(BasisFileError):
            parse(text[:length].splitlines(), problem)


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("bas", "       0\n", "", "cut short before the line with 0"),
        ("bas", "N=      4", "N=      5", "another problem, 'mixed', with 4 rows and 5 variables"),
        ("bas", "mixed", "other", "another problem, 'other'; this one is 'mixed'"),
        ("bas", "33231013", "33231019", "line 3 should hold states"),
        ("bas", "33231013", "332310133", "line 3 ends with state 9"),
        ("bas", "33231013", "33331013", "5 basic variables, but m is 4"),
        ("bas", "       3    2.0", "       9    2.0", "line 4 should hold an index from 1 to 8"),
        ("bas", "2.00000000000000E+00", "2,0", "line 4 has '2,0' where a number should be"),
        ("bas", "2.00000000000000E+00", "NaN", "line 4 has 'NaN'"),
        ("bas", "mixed", "\0\1\2", "it is binary"),
        ("pun", "ENDATA", "", "cut short before ENDATA"),
        ("dmp", "ENDATA", " S", "cut short before ENDATA"),
        ("pun", "r[1]", "q[1]", r"line 3 names no variable or row of this problem: 'q\[1\]"),
        ("pun", " SB", " ZZ", "line 4 starts with 'ZZ'"),
        ("dmp", "mixed", "other", "another problem, 'other'"),
        ("dmp", "2.00000E+00", "2 000", "line 4 ends with '2 000'"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(read, kind, old, new, message):
    with pytest.raises(
        BasisFileError, match=f"{KEYWORDS[kind]} .*file cannot be used: .*{message}"
    ):
        read(kind, sample(kind).replace(old, new))


def test_a_file_of_another_kind_is_sent_to_its_option(read):
    with pytest.raises(BasisFileError, match="give it as Insert file or Load file"):
        read("bas", sample("dmp"))
    with pytest.raises(BasisFileError, match="give it as Old basis file"):
        read("dmp", sample("bas"))
