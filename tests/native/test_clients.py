"""Programs that look for libsnopt7 by name: CasADi, and a Python extension made by f2py."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numpy import f2py
from pytest import approx

from pyomo_snopt.backends import LibraryError, select
from pyomo_snopt.backends.native.locate import locate
from tests.native.support import NATIVE, PI, RC4, X, build_variant

CALLERS = Path(__file__).with_name("callers")
LOADER_PATH = "DYLD_LIBRARY_PATH" if sys.platform == "darwin" else "LD_LIBRARY_PATH"

CASADI = """
import json, casadi

x = casadi.SX.sym("x", 4)
f = casadi.sumsqr(x[:3] - casadi.DM([2, 4, 1])) + 4 * x[3] + 5
g = casadi.vertcat(x[0] ** 2 + x[1] ** 2 - x[3], x[2] + x[3])
options = {"snopt": {"Major optimality tolerance": 1.25e-9, "Major_iterations_limit": 321}}
solver = casadi.nlpsol("sample", "snopt", {"x": x, "f": f, "g": g}, options)
inf = casadi.inf
for _ in range(2):
    found = solver(x0=3, lbx=[-inf, -inf, -inf, 0], lbg=[-inf, 2], ubg=[5, inf])
    assert solver.stats()["success"]
print(json.dumps({name: value.elements() for name, value in found.items()}))
"""

EXTENSION = """
import json, extension

def fail(x):
    raise KeyError("from the callback")

def nested(x):
    return (x - extension.minimize(lambda y: (y - 2) ** 2, 0)[0]) ** 2

found = {"plain": extension.minimize(lambda x: (x - 1) ** 2, 5)}
try:
    extension.minimize(fail, 5)
except KeyError as error:
    found["raised"] = error.args[0]
found["nested"] = extension.minimize(nested, 5)
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def folder(compat_library, tmp_path_factory):
    return build_variant(tmp_path_factory.mktemp("clients"), "--as-libsnopt7").parent


def run_python(program, folder, where):
    environment = {**os.environ, LOADER_PATH: str(folder)}
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=where, env=environment, capture_output=True, text=True)


def last_line_of(ran):
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return json.loads(ran.stdout.splitlines()[-1])


@pytest.mark.skipif(not find_spec("casadi"), reason="CasADi is not installed")
def test_casadi(folder, tmp_path):
    found = last_line_of(run_python(CASADI, folder, tmp_path))
    assert [*found["x"], *found["g"], *found["f"]] == approx([*X, 5, 2, 11], abs=1e-5)
    assert [*found["lam_g"], found["lam_x"][3]] == approx(-np.array([*PI, RC4]), abs=1e-5)
    log = (tmp_path / "sample.out").read_text()
    assert all(text in log for text in ("This is not SNOPT", "1.25E-09", " 321", "INFO   1"))


@pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")
def test_an_f2py_extension_also_when_its_callback_raises_or_solves(folder, tmp_path):
    def run(*command):
        subprocess.run(command, cwd=tmp_path, check=True)

    run(sys.executable, "-m", "numpy.f2py", CALLERS / "extension.pyf", "--quiet")
    includes = (f2py.get_include(), np.get_include(), sysconfig.get_path("include"))
    sources = ["extensionmodule.c", Path(includes[0], "fortranobject.c"), CALLERS / "extension.f90"]
    flags = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    flags += ["-w", "-shared", "-fPIC", *(f"-I{include}" for include in includes)]
    run("gfortran", *flags, *sources, f"-L{folder}", "-lsnopt7", "-o", "extension.so")
    assert last_line_of(run_python(EXTENSION, folder, tmp_path)) == {
        "plain": [approx(1, abs=1e-5), 1],
        "raised": "from the callback",
        "nested": [approx(2, abs=1e-5), 1],
    }


@pytest.mark.parametrize(
    ("symbol", "package"),
    [("sqopt_", "SQOPT"), ("f_sqinitf", "SQOPT"), ("npopt_", "NPOPT"), ("mpsinp_", "MPS reader")],
)
def test_what_the_library_lacks_loads_and_then_says_so(folder, tmp_path, symbol, package):
    program = f"import ctypes; ctypes.CDLL({locate(folder)!r}).{symbol}()"
    ran = run_python(program, folder, tmp_path)
    assert ran.returncode == 1
    assert f"{package} is not part of this library" in ran.stderr


@pytest.mark.parametrize("variable", ["SNOPT7LIB", LOADER_PATH])
def test_our_search_passes_over_it_under_snopts_name(folder, monkeypatch, variable):
    monkeypatch.setenv(variable, str(folder))
    monkeypatch.setattr("ctypes.util.find_library", lambda name: locate(folder))
    with pytest.raises(LibraryError, match=r"(?s)not found.*libsnopt7\.\w+ is libsnopt7_compat"):
        select("native")
    assert select(library=folder).title().startswith("libsnopt7_compat")


def test_the_build_replaces_its_own_files_and_no_others(folder, tmp_path):
    def build():
        command = [sys.executable, NATIVE / "build.py", tmp_path, "--as-libsnopt7"]
        return subprocess.run(command, capture_output=True, text=True)

    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    assert build().returncode == 0
    licensed = Path(locate(tmp_path))
    licensed.write_text("SNOPT itself")
    assert "Choose another folder" in build().stderr
    assert licensed.read_text() == "SNOPT itself"
