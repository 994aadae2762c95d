"""Running a program in a new interpreter that imports this checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def with_startup_hook(folder):
    """Return a `path` that gives a program the start-up hook, as an installation does."""
    hook = folder / "hook"
    hook.mkdir(exist_ok=True)
    shutil.copy(ROOT / "pyomo_snopt" / "_startup.pth", hook)
    (hook / "sitecustomize.py").write_text(f"import site\nsite.addsitedir({str(hook)!r})\n")
    return [hook]


def run_python(*arguments, cwd, path=(), **environment):
    """Return what the program prints; it must end without an error."""
    folders = [*map(str, path), str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(folders)} | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
