"""The Python engine and libsnopt7 behind one protocol, and the choice between them."""

from __future__ import annotations

import os

from pyomo_snopt.backends.protocol import Backend
from pyomo_snopt.core.environment import BACKEND_VARIABLE, LIBRARY_VARIABLE
from pyomo_snopt.core.errors import LibraryError
from pyomo_snopt.reports.output import Output

__all__ = ["Backend", "LibraryError", "Output", "select"]


def select(backend: str | None = None, library: str | os.PathLike[str] | None = None) -> Backend:
    """Return the backend that the arguments name, or failing those the environment.

    Naming a library selects the native backend. Raises ValueError for a name that is unknown or
    contradicts `library`, and LibraryError if the native backend cannot run.
    """
    if _chosen_name(backend, library) == "python":
        from pyomo_snopt.backends.python import PythonBackend

        return PythonBackend()

    from pyomo_snopt.backends.native import NativeBackend

    return NativeBackend(library)


def _chosen_name(backend: str | None, library: str | os.PathLike[str] | None) -> str:
    if library is not None and not isinstance(library, str | os.PathLike):
        raise TypeError(f"library must be the path of libsnopt7, not {library!r}")
    if backend is not None:
        name = _known_name(backend, "backend")
        if name == "python" and library is not None:
            raise ValueError(
                f"backend='python' does not use library={os.fspath(library)!r}; "
                "leave out one of the two"
            )
        return name
    if library is not None:
        return "native"
    if from_environment := os.environ.get(BACKEND_VARIABLE, "").strip():
        return _known_name(from_environment, BACKEND_VARIABLE)
    return "native" if os.environ.get(LIBRARY_VARIABLE, "").strip() else "python"


def _known_name(name: object, source: str) -> str:
    if isinstance(name, str) and name.lower() in ("python", "native"):
        return name.lower()
    raise ValueError(f"{source} must be 'python' or 'native', not {name!r}")
