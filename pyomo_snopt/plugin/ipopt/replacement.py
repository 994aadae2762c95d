"""replace_ipopt(): our solvers under Ipopt's names, and the way back.

Two things change. The factories' entries give our solvers from now on. And the classes that stood
there forward their calls to ours, for objects that a library made as it was imported and for code
that names the class. This module loads along with Pyomo, so it imports no numpy.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from importlib import import_module
from typing import Any

from pyomo_snopt._startup import ENVIRON, when_imported
from pyomo_snopt.plugin import has_v2

_WATERTAP = "ipopt-watertap"
#: The modules that register that name, in newer and in older versions of WaterTAP.
_WATERTAP_MODULES = ("watertap_solvers._base", "watertap.core.plugins.solvers")
#: parmest's reduced Hessian comes from this module, which needs PyNumero's compiled library.
_INVERSE_HESSIAN = "pyomo.contrib.interior_point.inverse_reduced_hessian"
_FORWARDED = ("solve", "available", "version", "executable", "has_linear_solver")

_lock = threading.RLock()
#: The calls of replace_ipopt() that have not been undone.
_holders: set[Replacement] = set()
_changes = ExitStack()
_watched: set[str] = set()


class Replacement:
    """One call of `replace_ipopt`. Ipopt is back once every call has been undone."""

    def undo(self) -> None:
        """Withdraw this call. Doing so again does nothing."""
        with _lock:
            _holders.discard(self)
            if not _holders:
                _changes.close()

    def __enter__(self) -> Replacement:
        return self

    def __exit__(self, *exception: object) -> None:
        self.undo()


def replace_ipopt() -> Replacement:
    """Answer to `ipopt`, `ipopt_v2`, `ipopt_sens` and `ipopt-watertap` in this process.

    Use the result in a `with` statement, or call its `undo()`, to have Ipopt back.
    """
    import_module(ENVIRON)  # Pyomo must have made its own entries first.
    replacement = Replacement()
    with _lock:
        is_first = not _holders
        _holders.add(replacement)
        try:
            if is_first:
                _take_names()
        except BaseException:
            replacement.undo()
            raise
    return replacement


def _take_names() -> None:
    from pyomo.opt import SolverFactory

    from pyomo_snopt.plugin.ipopt.solvers import AsIpopt

    _take(SolverFactory, "ipopt", AsIpopt)
    if has_v2():
        from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

        from pyomo_snopt.plugin.ipopt.solvers_v2 import AsIpoptV2, WrappedAsIpoptV2

        _take(SolverFactory, "ipopt_v2", WrappedAsIpoptV2)
        _take(NewFactory, "ipopt", AsIpoptV2)
    else:
        from pyomo_snopt.plugin.ipopt.solvers_early_v2 import FACTORY, AsEarlyIpoptV2

        _take(SolverFactory, "ipopt_v2", AsIpopt)
        _take(FACTORY, "ipopt", AsEarlyIpoptV2)
    _take_sensitivity_tools()
    _take_watertap()
    for module in set(_WATERTAP_MODULES) - _watched - set(sys.modules):
        _watched.add(module)
        when_imported(module, _take_watertap)


def _take_sensitivity_tools() -> None:
    from pyomo.opt import SolverFactory

    from pyomo_snopt.plugin.ipopt.sipopt import AsIpoptSens

    _take(SolverFactory, "ipopt_sens", AsIpoptSens)
    if _INVERSE_HESSIAN in sys.modules:
        _take_inverse_hessian()
    elif _INVERSE_HESSIAN not in _watched:
        _watched.add(_INVERSE_HESSIAN)
        when_imported(_INVERSE_HESSIAN, _take_inverse_hessian)


def _take_inverse_hessian() -> None:
    from pyomo_snopt.plugin.ipopt.sipopt import inv_reduced_hessian_barrier as ours

    module, name = sys.modules[_INVERSE_HESSIAN], ours.__name__
    with _lock:
        if _holders:
            _changes.callback(setattr, module, name, getattr(module, name))
            setattr(module, name, ours)


def _take_watertap() -> None:
    """WaterTAP's class stays in the factory, since its users check for it, and only forwards."""
    from pyomo.opt import SolverFactory

    from pyomo_snopt.plugin.ipopt.solvers import AsWaterTapIpopt

    with _lock:
        if _holders and _WATERTAP in SolverFactory:
            _forward(_entry(SolverFactory, _WATERTAP), AsWaterTapIpopt)
        elif _holders:
            _take(SolverFactory, _WATERTAP, AsWaterTapIpopt)


def _take(factory: Any, name: str, ours: type) -> None:
    theirs = _entry(factory, name)
    _forward(theirs, ours)
    _enter(factory, name, ours)

    @_changes.callback
    def give_back() -> None:
        if _entry(factory, name) is ours:  # What was registered since then stays.
            _enter(factory, name, theirs)


def _idaes_wrapper(factory: Any, name: str) -> Any:
    """IDAES can wrap each entry to add its own defaults. Those stay, around whichever solver."""
    entry = factory.get_class(name) if name in factory else None
    return entry if type(entry).__name__ == "SolverWrapper" else None


def _entry(factory: Any, name: str) -> Any:
    if wrapper := _idaes_wrapper(factory, name):
        return wrapper.solver
    return factory.get_class(name) if name in factory else None


def _enter(factory: Any, name: str, solver: Any) -> None:
    if solver is None:
        factory.unregister(name)
    elif wrapper := _idaes_wrapper(factory, name):
        wrapper.solver = solver
    else:
        # The newer factory's register() would also write to the older one, and rename the class.
        factory._cls[name] = solver
        factory._doc.setdefault(name, solver.__doc__)


def _forward(theirs: Any, ours: Any) -> None:
    """Leave alone any other solver that the user has registered under the name."""
    if not isinstance(theirs, type) or not theirs.__module__.startswith(("pyomo.", "watertap")):
        return
    for name in _FORWARDED:
        if "ipopt" in theirs.__name__.lower() and hasattr(theirs, name) and hasattr(ours, name):
            if name in vars(theirs):
                _changes.callback(setattr, theirs, name, vars(theirs)[name])
            else:
                _changes.callback(delattr, theirs, name)
            setattr(theirs, name, _forwarder(theirs, ours, name))


def _forwarder(theirs: type, ours: Any, name: str) -> Callable[..., Any]:
    original = getattr(theirs, name)

    @wraps(original)
    def forward(solver: Any, *arguments: Any, **keywords: Any) -> Any:
        if type(solver) is not theirs:  # A subclass, such as IDAES's ipopt_l1, is another solver.
            return original(solver, *arguments, **keywords)
        return getattr(ours.standing_in_for(solver), name)(*arguments, **keywords)

    return forward
