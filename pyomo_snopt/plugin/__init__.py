"""The solver classes for Pyomo's two interfaces, `legacy` and `v2`.

A call of either goes through `arguments/`, `solving/` and `loading/`. The modules here and in
`arguments/` are imported along with Pyomo by every program that uses it, so they import numpy,
scipy and the rest of this package only once a solve begins.
"""

from importlib import import_module

from pyomo_snopt._startup import LEGACY_FACTORY, when_imported

_V2_FACTORY = "pyomo.contrib.solver.common.factory"
_FIRST_PYOMO_WITH_V2 = (6, 10, 1)


def register() -> None:
    """Enter our solver in each of Pyomo's factories as soon as that factory exists."""
    when_imported(LEGACY_FACTORY, _register_legacy)
    when_imported(_V2_FACTORY, _register_v2)


def has_v2() -> bool:
    """Whether this Pyomo's newer interface is one that we implement."""
    from pyomo.version import version_info

    return bool(version_info[:3] >= _FIRST_PYOMO_WITH_V2)


# Each module registers its class as it is imported, which also holds when that import is the one
# that brings Pyomo in.
def _register_legacy() -> None:
    import_module(f"{__name__}.legacy")


def _register_v2() -> None:
    if has_v2():
        import_module(f"{__name__}.v2")
