"""Runs the tests that IDAES, WaterTAP and PrOMMiS ship, with Ipopt replaced, and counts them.

    pip install idaes-pse watertap prommis pytest && pip install --no-deps idaes-examples
    python -m tests.benchmarks.downstream [PART_OF_A_PATH ...]

downstream.txt lists the files, and the known failures with their causes. Each file's log and
outcomes stay in build/benchmarks/downstream, and the counts cover all that are there.
This module is also the pytest plugin of each file's process.
"""

import json
import os
import re
import runpy
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

SECONDS_PER_FILE = 600
ROOT = Path(__file__).parents[2]
RECORDS = ROOT / "build" / "benchmarks" / "downstream"

#: PyNumero's ASL interface, PETSc, and IDAES's cubic, Helmholtz and other functions.
MISSING_LIBRARY = re.compile(
    r"Pynumero not available|pynumero_ASL|Cannot load the PyNumero ASL|No PETSc executable"
    r"|external functions (are )?not available|cubic_roots\.so|general_helmholtz_external"
    r"|whose library cannot be loaded",
    re.I,
)

outcomes = {}


class Notebook(pytest.File):
    """The examples of IDAES ship as notebooks with assertions. Each is one test."""

    def collect(self):
        cells = json.loads(self.path.read_text("utf-8"))["cells"]
        code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")

        def run(monkeypatch):
            monkeypatch.syspath_prepend(self.path.parent)
            script = Path("notebook.py").absolute()  # A file, so that tracebacks show its lines.
            script.write_text(code, "utf-8")
            runpy.run_path(str(script), run_name="__main__")

        yield pytest.Function.from_parent(self, name="notebook", callobj=run)


def pytest_collect_file(file_path, parent):
    return Notebook.from_parent(parent, path=file_path) if file_path.suffix == ".ipynb" else None


def pytest_collection_modifyitems(items):
    """WaterTAP gives up on tests with this mark unless IDAES's build of Ipopt runs. We try them."""
    for item in items:
        for node in item.listchain():
            node.own_markers[:] = [m for m in node.own_markers if m.name != "requires_idaes_solver"]


def pytest_runtest_logreport(report):
    """Keep each test's worst phase."""
    test = report.nodeid.partition("::")[2]
    if report.failed:
        lacks_library = MISSING_LIBRARY.search(report.longreprtext)
        outcomes[test] = "library" if lacks_library else "failed"
    elif report.when == "call" or report.skipped:
        outcomes.setdefault(test, report.outcome)


def pytest_collectreport(report):
    if not report.passed:
        pytest_runtest_logreport(report)


def pytest_sessionfinish():
    Path("outcomes.json").write_text(json.dumps(outcomes))


def listed_files():
    """Return, for each file, the patterns of tests that are known to fail and their causes."""
    files = {}
    for line in Path(__file__).with_suffix(".txt").read_text().splitlines():
        if line.startswith(" "):
            cause, pattern = line.partition("#")[0].split(maxsplit=1)
            files[next(reversed(files))][pattern.strip()] = cause
        elif line and not line.startswith("#"):
            files[line] = {}
    return files


def record_of(name, suffix):
    return RECORDS / (name.replace("/", ".") + suffix)


def run_file(name):
    package, _, rest = name.partition("/")
    path = Path(find_spec(package).submodule_search_locations[0], rest)
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", __spec__.name, path]
    if path.suffix == ".ipynb":  # Their own set-up is for a notebook runner.
        command += ["--noconftest", "-o", "addopts="]
    variables = {"PYOMO_SNOPT_REPLACE_IPOPT": "1", "PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    with tempfile.TemporaryDirectory() as folder, record_of(name, ".log").open("w") as log:
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(
                [*command, "-p", "no:cacheprovider"],
                cwd=folder,
                env=os.environ | variables,
                stdout=log,
                stderr=log,
                timeout=SECONDS_PER_FILE,
            )
        written = Path(folder, "outcomes.json")
        text = written.read_text() if written.exists() else '{"(the file did not end)": "failed"}'
    record_of(name, ".json").write_text(text)


def count(name, known):
    counts = Counter(files=1)
    for test, outcome in json.loads(record_of(name, ".json").read_text()).items():
        if outcome == "failed":
            causes = (cause for pattern, cause in known.items() if re.search(pattern, test))
            outcome = next(causes, "unexplained")
        if outcome == "unexplained":
            print(f"{name}::{test} failed")
        counts[outcome] += 1
    return counts


def main(parts):
    RECORDS.mkdir(parents=True, exist_ok=True)
    totals = {}
    for name, known in listed_files().items():
        if not parts or any(part in name for part in parts):
            run_file(name)
        if record_of(name, ".json").exists():
            totals.setdefault(name.partition("/")[0], Counter()).update(count(name, known))
    for package, total in totals.items():
        print(f"{package}: " + ", ".join(f"{what} {number}" for what, number in total.items()))


if __name__ == "__main__":
    main(sys.argv[1:])
