"""IDAES and WaterTAP, in processes of their own: importing them reconfigures Pyomo."""

import json
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.plugin.processes import run_python, with_startup_hook

if find_spec("watertap") is None:
    pytest.skip("watertap, which brings idaes-pse, is not installed", allow_module_level=True)


# The figures are those that the libraries' own tests expect of Ipopt.
@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("idaes_initializers", {"vapour": 0.396}),
        ("watertap_flowsheet", {"area": 100.5, "cost": 0.4155}),
    ],
)
def test_an_unedited_program_runs_with_the_variable_alone(program, expected, tmp_path):
    output = run_python(
        Path(__file__).with_name("unedited_programs.py"),
        program,
        cwd=tmp_path,
        path=with_startup_hook(tmp_path),
        IDAES_DATA=str(tmp_path),
        PYOMO_SNOPT_REPLACE_IPOPT="1",
    )
    answers = json.loads(output.splitlines()[-1])
    assert answers.pop("solver") == "snopt"
    assert answers == pytest.approx(expected, rel=1e-3)


LIBRARIES = """
import idaes.core.solvers as idaes, watertap_solvers as watertap
idaes.use_idaes_solver_configuration_defaults()
made_at_import = watertap.get_solver()
"""
REPLACE = "import pyomo_snopt; replacement = pyomo_snopt.replace_ipopt()"
CHECK = """
import pyomo.environ as pyo
from tests.plugin.models import hs71
solvers = made_at_import, watertap.get_solver(), idaes.get_solver(), pyo.SolverFactory("ipopt_v2")
print({solver.solve(hs71()).solver.name for solver in solvers}, solvers[-1].options["max_iter"])
replacement.undo()
print(type(idaes.get_solver()).__name__, "solve" in vars(type(watertap.get_solver())))
"""


@pytest.mark.parametrize(
    "steps", [(LIBRARIES, REPLACE), (REPLACE, LIBRARIES)], ids=["late", "early"]
)
def test_the_order_of_imports_does_not_matter_and_idaes_keeps_its_defaults(steps, tmp_path):
    output = run_python("-c", "\n".join([*steps, CHECK]), cwd=tmp_path, IDAES_DATA=str(tmp_path))
    assert output.splitlines()[-2:] == ["{'snopt'} 200", "IPOPT False"]
