"""Loads a library into this process, but only after it has survived a trial in another."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

from pyomo_snopt.backends.native import trial
from pyomo_snopt.backends.native.abi import Binary
from pyomo_snopt.backends.native.library import FILE_OPENERS, Library, Traits
from pyomo_snopt.core.errors import LibraryError

TRIAL_SECONDS = 120

_CHILD = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {trial.__name__} import main; main(*sys.argv[2:])"
)
_SHOWN_OUTPUT = 2000

_lock = threading.RLock()
_loaded: dict[tuple[str, str], Library] = {}


def lock() -> threading.RLock:
    """Guards every library. It is re-entrant, so a callback may start another solve."""
    return _lock


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    # The thread that held the lock does not exist in the child.
    os.register_at_fork(after_in_child=_renew_lock)


def load(path: str) -> Library:
    """Return the library, trying it first if this process has not yet used it with this licence."""
    licence = os.environ.get("SNOPT_LICENSE", "")
    if os.path.isdir(licence):
        raise LibraryError(
            f"SNOPT_LICENSE names the folder {licence}, which would make SNOPT end the process. "
            f"Set it to the licence file itself, such as {os.path.join(licence, 'snopt7.lic')}."
        )
    key = (os.path.realpath(path) if os.path.isabs(path) else path, licence)
    if key not in _loaded:
        with lock():
            if key not in _loaded:
                traits = _try_in_child(path)
                _loaded[key] = Library(path, _open(path), traits)
    return _loaded[key]


def _open(path: str) -> Binary:
    try:
        return Binary(path)
    except OSError as error:
        raise LibraryError(
            f"Cannot use {path}: it loads in a new process but not in this one ({error}). "
            "The loader's path must be set before Python starts."
        ) from None


def _try_in_child(path: str) -> Traits:
    for file_opener in FILE_OPENERS:
        facts, ending = _run_child(path, file_opener)
        if facts.get("step") != trial.GUESSING:
            break
    if "traits" in facts:
        return Traits(**facts["traits"])
    if "error" in facts:
        cause = facts["error"]
    elif facts.get("step") == trial.SOLVING:
        cause = f"it could not solve a small test problem. {trial.licence_advice()}"
    elif "step" in facts:
        cause = f"it failed while {facts['step']}. It must be SNOPT 7, built for this system."
    else:
        cause = f"{sys.executable} could not run the trial that each new library gets."
    raise LibraryError(f"Cannot use {path}: {cause}{ending}")


def _run_child(path: str, file_opener: str) -> tuple[dict[str, Any], str]:
    """Return the latest of what the child reported, and a description of how it ended."""
    search_path = json.dumps([*map(str, sys.path), str(Path(__file__).parents[3])])
    with tempfile.TemporaryDirectory(prefix="snopt") as folder:
        report = Path(folder, "report")
        report.touch()
        try:
            child = subprocess.run(
                [sys.executable or "python", "-c", _CHILD, search_path, report, path, file_opener],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=TRIAL_SECONDS,
                check=False,
            )
            how, output = _describe_status(child.returncode), child.stdout
        except subprocess.TimeoutExpired as expired:
            how, output = f"was stopped after {TRIAL_SECONDS} seconds", expired.stdout or b""
        except OSError as error:
            how, output = f"could not start ({error})", b""
        facts: dict[str, Any] = {}
        for line in report.read_text(encoding="utf-8").splitlines():
            facts.update(json.loads(line))
    ending = "" if "error" in facts else f"\nThe child process that tried it {how}."
    if printed := output.decode(errors="replace").strip():
        ending += f"\nThe trial printed:\n{printed[-_SHOWN_OUTPUT:]}"
    return facts, ending


def _describe_status(status: int) -> str:
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"ended early, with status {status}"
