"""Imports point one way, so that a folder can be read knowing only those below it."""

import ast
from pathlib import Path

import pytest

import pyomo_snopt

PACKAGE = Path(pyomo_snopt.__file__).parent

#: A folder may import only from lower lines. One that is not listed is part of its parent.
LAYERS = """
    __init__
    plugin.ipopt  for_pyoptsparse
    plugin  compat
    plugin.loading  routines
    plugin.solving
    plugin.diagnosis  plugin.ipopt_options
    plugin.arguments  search  sensitivity
    backends  compiler
    backends.native  autodiff
    engine
    engine.sqp  engine.newton
    engine.barrier
    engine.shared
    engine.qp  engine.hessians
    basis  nlp.scaling
    derivatives  nlp  linalg
    linalg.factorizations  reports
    options
    core  _startup
"""
DEPTH = {name: k for k, line in enumerate(LAYERS.splitlines()) for name in line.split()}
#: The start-up hook runs outside the package, and its job is to import it.
ALLOWED = {("_startup", "__init__")}
PYOMO_USERS = ("plugin", "compiler", "sensitivity")


def layer(module):
    parts = module.split(".")[1:]
    prefixes = (".".join(parts[:count]) for count in range(len(parts), 0, -1))
    return next((prefix for prefix in prefixes if prefix in DEPTH), "__init__")


def imports(module, source):
    """Yield all that a module imports, in functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = module.split(".")[: -node.level] if node.level else []
            origin = ".".join(filter(None, [*start, node.module]))
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def upward(module, source):
    own = layer(module)
    ours = (name for name in imports(module, source) if name.split(".")[0] == "pyomo_snopt")
    return [
        f"{module} imports {name}"
        for name in ours
        if layer(name) != own
        and DEPTH[layer(name)] <= DEPTH[own]
        and (own, layer(name)) not in ALLOWED
    ]


@pytest.fixture(scope="module")
def sources():
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text("utf-8")
        for path in PACKAGE.rglob("*.py")
    }


def test_imports_point_down(sources):
    assert [found for item in sources.items() for found in upward(*item)] == []


def test_everything_at_the_top_has_a_layer(sources):
    assert {module.split(".")[1] for module in sources} == {name.split(".")[0] for name in DEPTH}


def test_only_the_front_end_imports_pyomo(sources):
    users = {
        module.split(".")[1]
        for module, source in sources.items()
        if any(name.split(".")[0] == "pyomo" for name in imports(module, source))
    }
    assert users == set(PYOMO_USERS)


@pytest.mark.parametrize(
    "source",
    [
        "import pyomo_snopt.plugin.legacy",
        "from pyomo_snopt.plugin import loading",
        "from pyomo_snopt import __version__",
        "from ..loading import load",
        "def later():\n from pyomo_snopt.plugin.ipopt.solvers import AsIpopt",
        "if TYPE_CHECKING:\n from pyomo_snopt.routines import Snopt",
    ],
)
def test_an_upward_import_is_found_in_any_form(source):
    assert len(upward("pyomo_snopt.plugin.solving.session", source)) == 1
