"""Where a user's libsnopt7 may be."""

from __future__ import annotations

import ctypes.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from pyomo_snopt.backends.native import loader
from pyomo_snopt.backends.native.library import COMPAT_NAME
from pyomo_snopt.core.environment import LIBRARY_VARIABLE
from pyomo_snopt.core.errors import LibraryError

if sys.platform == "win32":
    _FILE_PATTERNS = ("snopt7.dll", "libsnopt7.dll")
elif sys.platform == "darwin":
    _FILE_PATTERNS = ("libsnopt7.dylib", "libsnopt7.*.dylib")
else:
    _FILE_PATTERNS = ("libsnopt7.so", "libsnopt7.so.*")

# Taken only from a folder that is named to us: a search for SNOPT must not turn up our own engine.
_COMPAT_PATTERNS = ("libsnopt7_compat.so", "libsnopt7_compat.dylib")

#: What other SNOPT clients read. Each names the library's folder, or the prefix above `lib`.
CLIENT_VARIABLES = ("SNOPT7LIB", "SNOPTDIR", "SNOPT", "SNOPT_DIR")
PATH_VARIABLES = ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "PATH")

_ADVICE = (
    f"Pass library=PATH or set {LIBRARY_VARIABLE} to the path of {_FILE_PATTERNS[0]}, "
    "or use backend='python', which needs no library."
)


def locate(library: str | os.PathLike[str] | None) -> str:
    """Return an absolute path, or a bare name that is the system loader's to find."""
    if library is not None:
        return _named(os.fspath(library), "library")
    if from_environment := os.environ.get(LIBRARY_VARIABLE, "").strip():
        return _named(from_environment, LIBRARY_VARIABLE)

    searched = []
    for variable, folder in _usual_folders():
        candidates = list(_look_in(folder, _FILE_PATTERNS))
        if found := next((path for path in candidates if not _is_ours(path)), None):
            return found
        passed_over = f", where {candidates[0]} is {COMPAT_NAME}" if candidates else ""
        searched.append(f"\n  {folder} ({variable}){passed_over}")
    # Only a name comes back, so it takes a trial to tell what the loader would make of it.
    known_to_loader = ctypes.util.find_library("snopt7")
    if known_to_loader and not _loads_ours(known_to_loader):
        return known_to_loader
    variables = (LIBRARY_VARIABLE, *CLIENT_VARIABLES, *PATH_VARIABLES)
    unset = ", ".join(variable for variable in variables if not os.environ.get(variable))
    raise LibraryError(
        f"libsnopt7 was not found. {_ADVICE}\nLooked in:{''.join(searched)}"
        f"\n  the system loader's own folders\nNot set: {unset}"
    )


def _named(name: str, source: str) -> str:
    if not name.strip():
        raise LibraryError(f"{source} is empty. {_ADVICE}")
    path = Path(os.path.abspath(os.path.expanduser(name)))
    if path.is_file():
        return str(path)
    if path.is_dir():
        if found := next(_look_in(path, _FILE_PATTERNS + _COMPAT_PATTERNS), None):
            return found
        raise LibraryError(f"{source} names the folder {path}, which has no libsnopt7. {_ADVICE}")
    if os.path.dirname(name):
        raise LibraryError(f"{source} names {path}, which does not exist. {_ADVICE}")
    return name


def _usual_folders() -> Iterator[tuple[str, Path]]:
    for variable in (*CLIENT_VARIABLES, *PATH_VARIABLES):
        for entry in filter(None, os.environ.get(variable, "").split(os.pathsep)):
            yield variable, Path(os.path.abspath(os.path.expanduser(entry)))


def _look_in(folder: Path, patterns: tuple[str, ...]) -> Iterator[str]:
    places = (folder, folder / "lib", folder / "lib64")
    for pattern in patterns:
        for place in filter(os.path.isdir, places):
            yield from (str(path) for path in sorted(place.glob(pattern)) if path.is_file())


def _is_ours(path: str) -> bool:
    """native/build.py can write our library under SNOPT's name. Its messages give it away."""
    try:
        return COMPAT_NAME.encode() in Path(path).read_bytes()
    except OSError:
        return False


def _loads_ours(name: str) -> bool:
    try:
        return loader.load(name).is_compat
    except LibraryError:  # The caller meets it again, and reports it.
        return False
