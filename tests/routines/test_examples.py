"""The example programs and those in the manual run as written, on each backend."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXPECTED = {
    "snopta": [
        "differences: INFO 1, objective 17.0140",
        "derivatives: INFO 1, objective 17.0140",
    ],
    "snoptb": ["free: INFO 1, objective 1.0021", "resting: INFO 1, objective 1.0096"],
    "snoptc": ["stopped: INFO 32", "resumed: INFO 1, objective 3.5350", "is worth 3.149"],
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder_with_the_backend(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for argument, value in backend.items():
        monkeypatch.setenv(f"PYOMO_SNOPT_{argument.upper()}", value)


def test_example(routine, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{routine}.py"))
    output = capsys.readouterr().out
    assert all(text in output for text in EXPECTED[routine]), output


def test_the_programs_of_the_manual():
    page, names = (ROOT / "docs" / "routines.md").read_text("utf-8"), {}
    for program in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(program, names)
        assert names["result"].INFO == 1
        assert names["result"].x[:2] == pytest.approx([0, -1], abs=1e-4)
