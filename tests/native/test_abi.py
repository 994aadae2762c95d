"""The binding's declarations against the C header, and proof that the suite notices a slip."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from pyomo_snopt.backends.native import abi
from tests.native.support import NATIVE, REPOSITORY

CHECKS = [
    "tests/native/test_abi.py::test_each_declaration_matches_the_header",
    "tests/backends/test_native.py::test_values_multipliers_and_states",
]

# A file of the binding, a piece of it, and what a slip would make of that.
SLIPS = {
    "the first hidden length": ("abi.py", "for name in strings]", "for name in strings[1:]]"),
    "the last hidden length": ("abi.py", "for name in strings]", "for name in strings[:-1]]"),
    "a wrong hidden length": ("abi.py", '"_len")].itemsize', '"_len")].size'),
    "nnJac for nnObj in snOptC": ("abi.py", "nnCon nnObj nnJac iObj", "nnCon nnJac nnObj iObj"),
    "nnJac for nnObj in snMemB": ("abi.py", "nnCon nnJac nnObj mincw", "nnCon nnObj nnJac mincw"),
    "nnJac for nnObj in the data": ("form.py", '"nnObj": problem.nnObj', '"nnObj": problem.nnJac'),
}


def parameters_in(header, name):
    listed = re.search(rf"void {name}\(([^)]*)\)", header).group(1)
    pairs = re.findall(r"(?:const )?(\w+)( \*| )(\w+)", listed)
    return [(re.sub(r"^sn\w+", "void", kind) + star.rstrip(), name) for kind, star, name in pairs]


@pytest.mark.native
def test_each_declaration_matches_the_header():
    command = [*shlex.split(os.environ.get("CC", "cc")), "-E", "-P", NATIVE / "snopt7_compat.h"]
    if not shutil.which(command[0]):
        pytest.skip("reading the header needs a C preprocessor")
    header = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for routine, declared in abi.ROUTINES.items():
        assert abi.parameters(declared) == parameters_in(header, f"{routine.lower()}_"), routine
    for routine, typedef in (("usrfun", "snUsrfunC"), ("snSTOP", "snStop")):
        declared = abi.parameters(abi.CALLBACKS[routine], hidden_lengths=False)
        assert declared == parameters_in(header, typedef), routine
    assert len(abi.CALLBACKS["snSTOP"].split()) == 60


def run_checks_on_a_copy(folder, library, slip=None):
    for part in ("pyomo_snopt", "native", "tests/native"):
        shutil.copytree(REPOSITORY / part, folder / part)
    (folder / "tests/backends").mkdir()
    for part in (
        "pyproject.toml",
        "tests/conftest.py",
        "tests/factorizations.py",
        "tests/backends/test_native.py",
    ):
        shutil.copy(REPOSITORY / part, folder / part)
    if slip:
        name, right, wrong = slip
        file = folder / "pyomo_snopt/backends/native" / name
        assert file.read_text().count(right) == 1
        file.write_text(file.read_text().replace(right, wrong))
    command = [sys.executable, "-m", "pytest", "-x", f"--snopt-library={library}", *CHECKS]
    environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_checks_pass_on_a_faithful_copy(compat_library, tmp_path):
    checked = run_checks_on_a_copy(tmp_path, compat_library)
    assert "3 passed" in checked.stdout, checked.stdout


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_in_the_binding_fails_the_suite(compat_library, tmp_path, slip):
    checked = run_checks_on_a_copy(tmp_path, compat_library, SLIPS[slip])
    assert "1 failed" in checked.stdout, checked.stdout
