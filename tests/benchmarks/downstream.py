"""Runs the tests that IDAES, WaterTAP and PrOMMiS ship, with Ipopt replaced, and counts them.

    pip install idaes-pse watertap prommis pytest && pip install --no-deps idaes-examples
    python -m tests.benchmarks.downstream [PART_OF_A_PATH ...]

downstream.txt lists the files. This module is also the pytest plugin of each file's process.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import pytest

SECONDS_PER_FILE = 600
ROOT = Path(__file__).parents[2]

#: PyNumero's ASL interface, and IDAES's cubic and Helmholtz functions.
MISSING_LIBRARY = re.compile(
    r"Pynumero not available|pynumero_ASL|Cannot load the PyNumero ASL"
    r"|external functions (are )?not available|cubic_roots\.so|general_helmholtz_external",
    re.I,
)

counts = Counter()


class Notebook(pytest.File):
    """The examples of IDAES ship as notebooks with assertions. Each is one test."""

    def collect(self):
        cells = json.loads(self.path.read_text("utf-8"))["cells"]
        code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")

        def run(monkeypatch):
            monkeypatch.syspath_prepend(self.path.parent)
            exec(compile(code, self.path.stem, "exec"), {"__name__": "__main__"})

        yield pytest.Function.from_parent(self, name="notebook", callobj=run)


def pytest_collect_file(file_path, parent):
    return Notebook.from_parent(parent, path=file_path) if file_path.suffix == ".ipynb" else None


def pytest_collection_modifyitems(items):
    """WaterTAP gives up on tests with this mark unless IDAES's build of Ipopt runs. We try them."""
    for item in items:
        for node in item.listchain():
            node.own_markers[:] = [m for m in node.own_markers if m.name != "requires_idaes_solver"]


def pytest_runtest_logreport(report):
    if report.failed and MISSING_LIBRARY.search(report.longreprtext):
        counts["need a compiled library"] += 1
    elif report.when == "call" or not report.passed:
        counts[report.outcome] += 1


def pytest_sessionfinish():
    Path("counts.json").write_text(json.dumps(counts))


def run_file(name):
    package, _, rest = name.partition("/")
    path = Path(find_spec(package).submodule_search_locations[0], rest)
    command = [sys.executable, "-m", "pytest", "-q", "--tb=no", "-p", __spec__.name, path]
    variables = {"PYOMO_SNOPT_REPLACE_IPOPT": "1", "PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    with tempfile.TemporaryDirectory() as folder:
        try:
            subprocess.run(
                [*command, "-p", "no:cacheprovider"],
                cwd=folder,
                env=os.environ | variables,
                timeout=SECONDS_PER_FILE,
            )
        except subprocess.TimeoutExpired:
            return Counter({"files out of time": 1})
        return Counter(json.loads(Path(folder, "counts.json").read_text()))


def main(parts):
    totals = {}
    for name in Path(__file__).with_suffix(".txt").read_text().split():
        if not parts or any(part in name for part in parts):
            totals.setdefault(name.partition("/")[0], Counter()).update(run_file(name), files=1)
    for package, total in totals.items():
        print(f"{package}: " + ", ".join(f"{count} {what}" for what, count in total.items()))


if __name__ == "__main__":
    main(sys.argv[1:])
