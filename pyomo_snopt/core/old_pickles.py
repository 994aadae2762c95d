"""Keeps results that version 0.1.0 pickled loading: they name modules that have since moved."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

#: Each former module, and the one that holds its classes now.
MOVED = {
    "problem": "core.problem",
    "info": "core.info",
    "plugin.containers": "plugin.loading.deferred",
    "plugin.findings": "plugin.diagnosis.findings",
    "plugin.results": "plugin.loading.legacy_results",
}


def keep_loading() -> None:
    for former, present in MOVED.items():
        alias = ModuleType(f"pyomo_snopt.{former}")
        vars(alias)["__getattr__"] = partial(_moved_class, f"pyomo_snopt.{present}")
        sys.modules[alias.__name__] = alias


def _moved_class(module: str, name: str) -> object:
    # Tools that look through sys.modules for a file or a function must not set off an import.
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(name)
    return getattr(import_module(module), name)
