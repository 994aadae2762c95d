"""The start-up hook and `import pyomo_snopt`, each in a new interpreter.

The interpreters skip site initialisation, so an installed copy of the hook plays no part.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_snopt
from tests.plugin.processes import ROOT

PACKAGE = Path(pyomo_snopt.__file__).parent
REGISTERED = "import pyomo.environ as pyo; print('snopt' in pyo.SolverFactory)"


def python(code, site=None, path=(), **environment):
    setup = f"import site; site.addsitedir({str(site)!r}); " if site else ""
    environment["PYTHONPATH"] = os.pathsep.join([*map(str, path), str(PACKAGE.parent), *sys.path])
    inherited = {key: value for key, value in os.environ.items() if "PYOMO_SNOPT" not in key}
    done = subprocess.run(
        [sys.executable, "-S", "-c", setup + code],
        env=inherited | environment,
        cwd=site,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.fixture
def site(tmp_path):
    """A folder with the file that an installation puts at the top of site-packages."""
    shutil.copy(PACKAGE / "_startup.pth", tmp_path / "pyomo_snopt.pth")
    return tmp_path


@pytest.mark.slow
def test_the_hook_registers_without_an_import_and_then_leaves(site):
    code = f"""{REGISTERED}
import sys, pyomo.opt.base.solvers as hooked
print('numpy' in sys.modules, 'Watcher' in repr(hooked.__loader__) + repr(hooked.__spec__))"""
    assert python(code, site).split() == ["True", "False", "False"]


def test_the_hook_imports_nothing_at_start(site):
    code = f"""import site, sys, encodings.utf_8_sig, importlib.machinery, locale
before = set(sys.modules); site.addsitedir({str(site)!r}); print(set(sys.modules) - before)
print(type(sys.meta_path[0]).__name__)"""
    assert python(code).split() == ["set()", "_Watcher"]


@pytest.mark.slow
def test_the_off_switch_leaves_the_name_to_an_explicit_import(site):
    code = f"{REGISTERED}; import pyomo_snopt; {REGISTERED}"
    assert python(code, site, PYOMO_SNOPT_AUTOREGISTER="0").split() == ["False", "True"]


def test_the_pth_file_is_silent_without_the_module_that_it_runs(site):
    (site / "pyomo_snopt").mkdir()
    (site / "pyomo_snopt" / "__init__.py").touch()
    assert python("print('started')", site, path=[site]) == "started"


@pytest.mark.slow
def test_a_broken_package_does_not_break_pyomo(site):
    (site / "pyomo_snopt").mkdir()
    (site / "pyomo_snopt" / "__init__.py").write_text("raise RuntimeError('half installed')")
    shutil.copy(PACKAGE / "_startup.py", site / "pyomo_snopt")
    output = python(f"{REGISTERED}; print('ipopt' in pyo.SolverFactory)", site, path=[site])
    assert "half installed" in " ".join(output.split())
    assert output.split()[-2:] == ["False", "True"]


@pytest.mark.slow
def test_importing_the_package_first_is_light_and_registers():
    code = "import sys, pyomo_snopt; print({'pyomo', 'numpy'} & set(sys.modules)); " + REGISTERED
    assert python(code).split() == ["set()", "True"]


def test_every_public_name_loads():
    for name in pyomo_snopt.__all__:
        assert getattr(pyomo_snopt, name).__name__ == name
        assert name in dir(pyomo_snopt)
    with pytest.raises(AttributeError, match="no attribute 'snopt'"):
        _ = pyomo_snopt.snopt


def test_the_public_names_are_those_that_the_manual_lists():
    page = (ROOT / "docs" / "public-interface.md").read_text("utf-8")
    table = page.split("## Names in `pyomo_snopt`")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", table, re.M))
    offered = {name for name in dir(pyomo_snopt) if not name.startswith("_")}
    assert offered == set(pyomo_snopt.__all__) == set(re.findall(r"`([A-Za-z]\w+)`", first_cells))
