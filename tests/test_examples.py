"""Every example runs as written."""

from importlib.util import find_spec

import pytest

from tests.plugin.processes import ROOT, run_python, with_startup_hook

EXPECTED = {
    "quick_start.py": ["cost = 17.0140 at x = [1.0, 4.743, 3.8211, 1.3794]"],
    "duals_and_sensitivity.py": ["budget is worth 0.500", "one is worth 0.500", "found 164.497"],
    "optimal_control.py": ["effort = 1.308"],
    "parameter_estimation.py": ["k1 = 1.205 +/- 0.042", "k2 = 0.399 +/- 0.011", "k1 by -0.0169"],
    "predictive_control.py": ["final position = 0.0"],
    "infeasible_model.py": ["infeasible", "bound sweet <= 30", "optimal: sweet = 60.0"],
    "many_starts.py": ["one start: 2.1043", "-0.2155 at", "on two processes: -1.0316"],
    "unit_commitment.py": ["coal 450 MW, gas 150 MW", "cost 12640", "one more MW costs 23.40"],
    "dask_sweep.py": ["return 0.10: risk 0.2000"],
    "progressive_hedging.py": [
        f"{method}: expected cost 25.350 with wind 9.63, solar 8.43, gas 6.39"
        for method in ("progressive hedging", "extensive form")
    ],
}
NEEDS = {
    "optimal_control.py": "matplotlib",
    "parameter_estimation.py": "matplotlib",
    "dask_sweep.py": "distributed",
    "progressive_hedging.py": "mpisppy",
}


@pytest.fixture
def run(tmp_path):
    """Run a script in a scratch folder, with the start-up hook that an installation provides."""

    def run_script(script, *arguments, **environment):
        return run_python(
            script, *arguments, cwd=tmp_path, path=with_startup_hook(tmp_path), **environment
        )

    return run_script


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.slow
def test_example(name, run, tmp_path):
    if name in NEEDS and find_spec(NEEDS[name]) is None:
        pytest.skip(f"{NEEDS[name]} is not installed")
    output = run(ROOT / "examples" / name)
    for text in EXPECTED[name]:
        assert text in output
    if NEEDS.get(name) == "matplotlib":
        assert (tmp_path / name).with_suffix(".png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_switching_backends(run, backend):
    arguments = [backend["library"]] if "library" in backend else []
    output = run(ROOT / "examples" / "switching_backends.py", *arguments)
    assert f"{backend['backend']}: area = 1250.0" in output


def test_no_example_is_left_out():
    """The programs for snOptA, snOptB and snOptC are run with the tests of those routines."""
    names = {path.name for path in (ROOT / "examples").glob("*.py")}
    ours = {name for name in names if not name.startswith("snopt")}
    assert ours == {*EXPECTED, "switching_backends.py"}
