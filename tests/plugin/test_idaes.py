import json
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.plugin.models import close
from tests.plugin.processes import run_python

if find_spec("idaes") is None:
    pytest.skip("idaes-pse is not installed", allow_module_level=True)


def test_a_heater_and_flash_initialise_and_solve(backend_environment, tmp_path):
    script = Path(__file__).with_name("idaes_flowsheet.py")
    output = run_python(script, cwd=tmp_path, IDAES_DATA=str(tmp_path))
    answers = json.loads(output.splitlines()[-1])
    assert answers.pop("backend") == backend_environment["backend"]
    assert answers.pop("large_residuals") == 0
    # The split that IDAES's own tests of its Flash expect at 368 K and one atmosphere.
    expected = {
        "temperature": 368,
        "vapour": 0.396,
        "benzene_in_vapour": 0.634,
        "benzene_in_liquid": 0.412,
    }
    assert answers == close(expected, 1e-3)
