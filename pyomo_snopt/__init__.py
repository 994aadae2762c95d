"""A sparse SQP solver for Pyomo with SNOPT's interface, and a binding to libsnopt7.

Importing this package registers SolverFactory("snopt"), now or when Pyomo is imported. It imports
neither Pyomo nor numpy: the public names below load on first use.
"""

from __future__ import annotations

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from pyomo_snopt import _startup
from pyomo_snopt.core import old_pickles as _old_pickles
from pyomo_snopt.core.version import __version__ as __version__
from pyomo_snopt.plugin import register as _register

if TYPE_CHECKING:
    from typing import Any

    from pyomo_snopt.backends import LibraryError as LibraryError
    from pyomo_snopt.basis.formats import BasisFileError as BasisFileError
    from pyomo_snopt.compiler import ModelError as ModelError
    from pyomo_snopt.core.info import Info as Info
    from pyomo_snopt.core.signals import Stop as Stop
    from pyomo_snopt.core.signals import Undefined as Undefined
    from pyomo_snopt.options import OptionError as OptionError
    from pyomo_snopt.options import SpecsWarning as SpecsWarning
    from pyomo_snopt.plugin.diagnosis.findings import Diagnosis as Diagnosis
    from pyomo_snopt.plugin.ipopt.replacement import replace_ipopt as replace_ipopt
    from pyomo_snopt.plugin.loading.legacy_results import SolveError as SolveError
    from pyomo_snopt.routines import Jacobian as Jacobian
    from pyomo_snopt.routines import ResultA as ResultA
    from pyomo_snopt.routines import ResultB as ResultB
    from pyomo_snopt.routines import Snopt as Snopt
    from pyomo_snopt.sensitivity.errors import SensitivityError as SensitivityError
    from pyomo_snopt.sensitivity.errors import SensitivityWarning as SensitivityWarning

_HOMES = {
    "BasisFileError": "basis.formats",
    "Diagnosis": "plugin.diagnosis.findings",
    "Info": "core.info",
    "Jacobian": "routines",
    "LibraryError": "backends",
    "ModelError": "compiler",
    "OptionError": "options",
    "ResultA": "routines",
    "ResultB": "routines",
    "SensitivityError": "sensitivity.errors",
    "SensitivityWarning": "sensitivity.errors",
    "Snopt": "routines",
    "SolveError": "plugin.loading.legacy_results",
    "SpecsWarning": "options",
    "Stop": "core.signals",
    "Undefined": "core.signals",
    "replace_ipopt": "plugin.ipopt.replacement",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """Offer the public names, and none of the internal modules."""
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])


_old_pickles.keep_loading()
_register()
_startup.when_imported(_startup.ENVIRON, _startup.follow_environment)
