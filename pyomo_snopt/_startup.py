"""Register with Pyomo when Pyomo is imported, at no cost to programs that never import it.

An installation's pyomo_snopt.pth runs this file at every start of Python, on its own and not as
part of the package. So it imports only modules that the interpreter has already loaded.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

LEGACY_FACTORY = "pyomo.opt.base.solvers"
#: Once this has run, all of Pyomo's own solvers are registered.
ENVIRON = "pyomo.environ"

_OFF = ("0", "false", "no", "off")


def install() -> None:
    """Have Pyomo's import bring ours with it, unless the user has switched that off."""
    switch = os.environ.get("PYOMO_SNOPT_AUTOREGISTER", "")
    if switch.strip().lower() not in _OFF or wants_ipopt_replaced():
        when_imported(LEGACY_FACTORY, _import_package)
        when_imported(ENVIRON, follow_environment)


def wants_ipopt_replaced() -> bool:
    return os.environ.get("PYOMO_SNOPT_REPLACE_IPOPT", "").strip().lower() not in ("", *_OFF)


def follow_environment() -> None:
    """Replace Ipopt if the variable says so, unless Pyomo is still in the midst of loading."""
    if wants_ipopt_replaced() and hasattr(sys.modules[ENVIRON], "SolverFactory"):
        import pyomo_snopt

        pyomo_snopt.replace_ipopt()


def _import_package() -> None:
    import pyomo_snopt  # noqa: F401


def when_imported(name: str, action: "Callable[[], None]") -> None:
    """Call `action` as soon as the module `name` has been executed, which may be now."""
    if name in sys.modules:
        _attempt(action)
    else:
        _Watcher(name, action).install()


def _attempt(action: "Callable[[], None]") -> None:
    """A broken installation, or a Pyomo that has changed, must not break Pyomo's own import."""
    try:
        action()
    except Exception as error:
        import logging

        logging.getLogger("pyomo.solvers").warning("pyomo_snopt failed to register: %r", error)


class _Watcher:
    """A finder and loader that passes one module on to the real ones, acts, and removes itself.

    A finder that is put ahead of it later, as IDAES's test suite does, can go straight to Python's
    search of folders. So it also listens to the finder of the folder that holds the module.
    """

    def __init__(self, name: str, action: "Callable[[], None]") -> None:
        self._name = name
        self._action = action
        self._searching = False
        self._loader: Any = None
        self._folder = os.path.join("", *name.split(".")[:-1])

    def install(self) -> None:
        sys.meta_path.insert(0, self)
        sys.path_hooks.insert(0, self._folder_finder)
        for folder, finder in list(sys.path_importer_cache.items()):
            if finder is not None and str(folder).endswith(self._folder):
                self._listen_to(finder)

    def _folder_finder(self, folder: str) -> "Any":
        if str(folder).endswith(self._folder):
            for hook in sys.path_hooks[sys.path_hooks.index(self._folder_finder) + 1 :]:
                try:
                    return self._listen_to(hook(folder))
                except ImportError:
                    continue
        raise ImportError(folder)

    def _listen_to(self, finder: "Any") -> "Any":
        search = getattr(finder, "find_spec", None)

        def find_spec(name: str, target: "ModuleType | None" = None) -> "ModuleSpec | None":
            spec = search(name, target)  # type: ignore[misc]
            was_bypassed = name == self._name and not self._searching and self in sys.meta_path
            return self._loaded_here(spec) if was_bypassed else spec

        if search is not None and hasattr(finder, "__dict__"):
            finder.find_spec = find_spec
        return finder

    def find_spec(
        self, name: str, path: "Sequence[str] | None", target: "ModuleType | None" = None
    ) -> "ModuleSpec | None":
        if name != self._name or self._searching:
            return None
        from importlib.util import find_spec

        self._searching = True
        try:
            return self._loaded_here(find_spec(name))
        finally:
            self._searching = False

    def _loaded_here(self, spec: "Any") -> "ModuleSpec | None":
        if spec is not None and spec.loader is not None:
            self._loader, spec.loader = spec.loader, self
        return spec

    def create_module(self, spec: "ModuleSpec") -> "ModuleType | None":
        return self._loader.create_module(spec)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        if self in sys.meta_path:
            sys.meta_path.remove(self)
            if self._folder_finder in sys.path_hooks:
                sys.path_hooks.remove(self._folder_finder)
            _attempt(self._action)
