"""The Python snippets of each page run in order, in a new interpreter, and its links lead on."""

import re

import pytest

from pyomo_snopt.plugin import has_v2
from tests.plugin.processes import ROOT, run_python, with_startup_hook

PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
TEXTS = {name: page.read_text("utf-8") for name, page in PAGES.items()}
SNIPPETS = {name: re.findall(r"```python\n(.*?)```", text, re.S) for name, text in TEXTS.items()}

#: These begin from nothing, as a new user does. The others take CONTEXT for granted.
WHOLE = ("README.md", "getting-started.md", "routines.md", "sensitivity.md")
CONTEXT = """
import math
from concurrent.futures import ProcessPoolExecutor
import pyomo.environ as pyo
import pyomo_snopt
from pyomo_snopt import Snopt

m = pyo.ConcreteModel()
m.demand = pyo.Param(mutable=True, initialize=1)
m.x, m.y = pyo.Var(bounds=(0, 3), initialize=1), pyo.Var(bounds=(1, 3), initialize=2)
m.meet = pyo.Constraint(expr=m.x * m.y >= m.demand)
m.cost = pyo.Objective(expr=m.x + m.y)
solver, sn, demands = pyo.SolverFactory("snopt"), Snopt(), [2, 4]
"""
#: What a page needs to be true before its snippets, and what they must leave behind.
BEFORE = {
    "options.md": "with open('run.spc', 'w') as file: file.write('Major iterations limit 77')",
    "results.md": "m.undefined = pyo.Constraint(expr=pyo.log(m.x - 5) <= 1)",
}
AFTER = {
    "README.md": "round(m.x.value, 3) == 0.786",
    "backends.md": "results.solver.backend == 'python' and 'compat' in sn.title()",
    "coming-from-ipopt.md": "abs(m.cost() - 2) < 1e-5",
    "files.md": "abs(m.cost() - 2) < 1e-5 and open('run.bas').read()",
    "getting-started.md": "m.metal() < 280",
    "models.md": "solver.solve(m).solver.id == 1",
    "options.md": "abs(m.cost() - 2) < 1e-5 and not sn.get('Maximize')",
    "routines.md": "result.INFO == 1",
    "search.md": "abs(results.problem.upper_bound - 2) < 1e-5",
    "sensitivity.md": "estimate.first_change.component is m.x",
    "solving-again.md": "abs(m.cost() - 4) < 1e-5",
}
PRINTED = {"README.md": "optimality conditions satisfied", "results.md": "log("}
PRINTED["getting-started.md"] = PRINTED["README.md"]


def run_page(name, snippets, folder, **environment):
    program = [
        "" if name in WHOLE else CONTEXT,
        BEFORE.get(name, ""),
        *(text for text in snippets if has_v2() or "pyomo.contrib.solver" not in text),
        f"assert {AFTER[name]}" if name in AFTER else "",
    ]
    # Run by -c, the program is not imported again by the workers of a process pool.
    output = run_python(
        "-c", "\n".join(program), cwd=folder, path=with_startup_hook(folder), **environment
    )
    assert PRINTED.get(name, "") in output


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in PAGES if SNIPPETS[n] and n != "backends.md"])
def test_the_snippets_of_a_page(name, tmp_path):
    run_page(name, SNIPPETS[name], tmp_path)


def test_the_snippets_that_name_a_library(compat_library, tmp_path):
    folder = compat_library.parent.as_posix()
    snippets = [
        text.replace("libsnopt7.so", compat_library.name).replace("/opt/snopt/lib", folder)
        for text in SNIPPETS["backends.md"]
    ]
    run_page("backends.md", snippets, tmp_path, PYOMO_SNOPT_LIBRARY=folder)


@pytest.mark.parametrize("name", PAGES)
def test_no_snippet_escapes_under_another_label(name):
    assert set(re.findall(r"```(\w*)\n.*?```", TEXTS[name], re.S)) <= {"python", "sh", "text"}


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_a_file_and_a_heading(name):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[name]):
        target = PAGES[name].parent / (file or name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], file
