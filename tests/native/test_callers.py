"""Programs in Fortran and C that link against libsnopt7_compat, and how the library is built.

The compilers, and not our declarations, decide here how the arguments are passed.
"""

import os
import shlex
import shutil
import subprocess
import sys
import venv
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from tests.native.support import NATIVE, OBJECTIVE, PI, RC4, REPOSITORY, X, build_variant

CALLERS = Path(__file__).with_name("callers")

SPECS = """\
Notes above the first block.
Begin  first
   Major iterations limit   77   * a comment
End    first
Begin  second
   Major iterations limit   88
   No such option            1
End
data for the program
"""


def run_program(source, library, folder):
    """Compile, link and run; return the printed lines' words by label, and the whole output."""
    compiler = shlex.split(os.environ.get("CC", "cc")) if source.endswith(".c") else ["gfortran"]
    if not shutil.which(compiler[0]):
        pytest.skip(f"{compiler[0]} is not installed")
    # The library must not trip the traps that careful Fortran programmers set.
    flags = ["-Werror"] if source.endswith(".c") else ["-ffpe-trap=invalid,zero", "-fcheck=bounds"]
    where = library.parent
    linking = [f"-I{where}", f"-I{NATIVE}", f"-L{where}", f"-Wl,-rpath,{where}", "-lsnopt7_compat"]
    subprocess.run(
        [*compiler, *flags, CALLERS / source, "-o", "run", *linking], cwd=folder, check=True
    )
    (folder / "run.spc").write_text(SPECS)
    # With no environment, nothing but the library can lead to Python and the package.
    ran = subprocess.run([folder / "run"], cwd=folder, env={}, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, ""), ran.stdout + ran.stderr
    assert not list(folder.glob("fort.*"))
    printed = defaultdict(list)
    for words in filter(None, map(str.split, ran.stdout.splitlines())):
        printed[words[0]].append(words[1:])
    return printed, ran.stdout


def numbers(lines):
    return np.array(lines, dtype=float)


def assert_solutions(printed, count):
    expected = [[1, *X, *PI, RC4, OBJECTIVE]] * count
    np.testing.assert_allclose(numbers(printed["solution"]), expected, atol=1e-4)


def test_fortran_snopta_with_its_own_units(compat_library, tmp_path):
    printed, _ = run_program("snopta.f", compat_library, tmp_path)
    assert numbers(printed["specs"]).tolist() == [[101, 77, 0], [107, 88, 0]]
    assert printed["after_specs"] == [["data", "for", "the", "program"]]
    assert numbers(printed["memory"])[0, 0] == 104
    assert_solutions(printed, 3)
    assert numbers(printed["status"]).ravel().tolist() == [1, 2] * 3
    for *states, nS, nInf in numbers(printed["states"]).tolist():
        assert (states.count(3), states[3], states[5:], nS, nInf) == (3, 0, [0, 1], 1, 0)
    cold, warm, from_file = numbers(printed["majors"]).ravel()
    assert max(warm, from_file) <= 1 < cold

    log = (tmp_path / "run.out").read_text()
    assert log.startswith(" before the solver\n")
    assert log.endswith(" after the solver\n")
    assert log.count("SNOPTA INFO   1") == 3
    assert all(text in log for text in ("line 3", "No such option", "radius", "spare"))
    assert (tmp_path / "run.basis").read_text().count("sample") == 1


def test_fortran_snjac_with_files_by_name(compat_library, tmp_path):
    printed, screen = run_program("snjac.f90", compat_library, tmp_path)
    assert printed["title"][0][0] == "Not"
    assert numbers(printed["options"]).tolist() == [[101, 6, 1.25e-6, 0]]
    assert printed["word"] == [["No"]]
    assert numbers(printed["snjac"]).tolist() == [[102, 3, 3, 3, 3]]
    constants = [[1, 4, 4], [2, 3, 1], [2, 4, 1], [3, 4, -1]]
    np.testing.assert_allclose(sorted(numbers(printed["A"]).tolist()), constants, atol=1e-6)
    assert sorted(numbers(printed["G"]).tolist()) == [[1, 1], [1, 2], [1, 3], [3, 1], [3, 2]]
    assert_solutions(printed, 2)
    log = (tmp_path / "run.out").read_text()
    assert "written by the program" in log
    assert log.count("SNOPTA INFO   1") == screen.count("SNOPTA INFO   1") == 2


def test_fortran_snoptb_with_a_shared_and_growing_workspace(compat_library, tmp_path):
    printed, _ = run_program("snoptb.f90", compat_library, tmp_path)
    assert numbers(printed["short"])[:, 0].tolist() == [83, 84]
    assert printed["memory"] == [["104"]]
    assert_solutions(printed, 2)
    np.testing.assert_allclose(numbers(printed["rows"]), [[5, 2, 0, *PI, 6]], atol=1e-4)
    signals = [["funcon", "1"], ["funobj", "1"], ["funcon", "2"], ["funobj", "2"]]
    assert printed["calls"] == signals * 2 + signals[:2]

    assert numbers(printed["layout"]).tolist() == [[3, 4, 1, 3, 1, 7, 2, 500]]
    first, second = numbers(printed["watched"])
    assert first.tolist() == [0, 23, 3, 3, 3, 3, 15, 6, 12]
    np.testing.assert_allclose(numbers(printed["stopped"]), [[74, *second[1:]]], atol=1e-12)


def test_fortran_snoptc_with_missing_derivatives(compat_library, tmp_path):
    printed, screen = run_program("snoptc.f90", compat_library, tmp_path)
    assert_solutions(printed, 1)
    assert printed["undefined"] == [["8"]]
    assert printed["stopped"] == [["71"]]
    assert "SNOPTC INFO   1" in screen


@pytest.fixture(scope="module")
def c_only_library(compat_library, tmp_path_factory):
    """Built with no Fortran, by a Python that has the packages only through PYTHONPATH."""
    folder = tmp_path_factory.mktemp("c only, ünï")
    venv.create(folder / "venv", symlinks=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", os.pathsep.join([str(REPOSITORY), *filter(None, sys.path)]))
        library = build_variant(folder, "--no-fortran", python=folder / "venv/bin/python")
    # A comma would end the linker's -rpath.
    link = tmp_path_factory.mktemp("link") / "lib"
    link.symlink_to(folder)
    return link / library.name


@pytest.mark.parametrize("build", ["compat_library", "c_only_library"])
def test_c(compat_library, request, build, tmp_path):
    printed, _ = run_program("caller.c", request.getfixturevalue(build), tmp_path)
    assert numbers(printed["specs"]).tolist() == [[101, 77, 0], [107, 88, 0]]
    assert numbers(printed["snjac"]).tolist() == [[102, 4, 5]]
    assert_solutions(printed, 3)
    assert printed["ctrl_c_is_ours"] == [["1"]]
    log = (tmp_path / "run.out").read_text()
    assert all(f"SNOPT{form} INFO   1" in log for form in "ABC")


@pytest.mark.parametrize("build", ["compat_library", "c_only_library"])
def test_the_c_layer_and_the_wrappers(compat_library, request, build, tmp_path):
    printed, screen = run_program("c_layer.c", request.getfixturevalue(build), tmp_path)
    assert_solutions(printed, 8)
    assert numbers(printed["specs"]).tolist() == [[101, 77], [101, 77], [131, 77]]
    assert numbers(printed["options"]).tolist() == [[0, 0, 1, 1, 0, 1.5e-7]]
    assert numbers(printed["snjac"]).tolist() == [[102, 4, 5, 0]]
    assert numbers(printed["stopped"]).tolist() == [[74, 42]]
    assert numbers(printed["short"]).tolist() == [[83, 500]]
    assert numbers(printed["allocated"]).tolist() == [[600, 700, 0]]
    assert numbers(printed["warm"]).item() <= 1
    assert numbers(printed["vectors"]).tolist() == [[7, 2, 1, 13, 5, 5]]
    log = (tmp_path / "run.out").read_text()
    assert [log.count(f"SNOPT{form} INFO   1") for form in "ABC"] == [1, 1, 2]
    assert (tmp_path / "second.out").read_text().count("SNOPTC INFO   1") == 2
    assert screen.count("SNOPTA INFO   1") == 2


def test_the_c_only_build_needs_no_fortran_to_load(c_only_library):
    binary = c_only_library.read_bytes()
    assert b"gfortran" not in binary
    assert sorted(path.name for path in c_only_library.parent.glob("*snopt7*")) == [
        c_only_library.name,
        "snopt7_compat.h",
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="libsnopt7_compat does not build on Windows")
@pytest.mark.parametrize(
    ("environment", "cause"),
    [({"CC": "no-such-cc"}, "CC names no-such-cc"), ({"PATH": "/nowhere"}, "No C compiler")],
)
def test_a_build_without_a_compiler_says_so(tmp_path, environment, cause):
    command = [sys.executable, NATIVE / "build.py", tmp_path]
    failed = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert failed.returncode == 1
    assert cause in failed.stderr
    assert "Traceback" not in failed.stderr
