"""Build libsnopt7_compat: SNOPT7's Fortran and C entry points, running the pyomo_snopt engine.

Run it with the Python in which pyomo_snopt's dependencies are installed. It needs a C compiler.
With gfortran too, the library can use the units that a Fortran program opens. CC, FC, CFLAGS and
LDFLAGS have their usual meanings.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
HEADER, C_LAYER_HEADER = "snopt7_compat.h", "snopt_cwrap.h"
SUFFIX = ".dylib" if sys.platform == "darwin" else ".so"
LIBRARY, CLIENTS_LIBRARY = f"libsnopt7_compat{SUFFIX}", f"libsnopt7{SUFFIX}"
C_SOURCES = "routines.c wrappers.c c_layer.c vectors.c absent.c relay.c interpreter.c"

# Runs at the library's first call. A Python that loads the library keeps its own packages.
BOOTSTRAP = """\
import importlib.util, sys
if embedded:
    sys.path[:] = {search_path!a} + [p for p in sys.path if p not in {search_path!a}]
if importlib.util.find_spec("pyomo_snopt") is None:
    sys.path.append({package_folder!a})
from pyomo_snopt.compat import attach
attach(bridge)
"""


def build(folder: Path, use_fortran: bool = True, as_libsnopt7: bool = False) -> Path:
    """Write the library and its header into `folder`, and return the library's path."""
    if sys.platform == "win32":
        raise SystemExit("libsnopt7_compat builds on Linux and macOS; on Windows use WSL.")
    c_compiler = find_compiler("CC", "cc", "gcc", "clang")
    if c_compiler is None:
        raise SystemExit("No C compiler was found. Install one, or name it in CC.")
    fortran = find_compiler("FC", "gfortran") if use_fortran else None
    c_flags = ["-O1", "-std=gnu11", "-fvisibility=hidden", "-fexceptions", *flags("CFLAGS")]
    sources = C_SOURCES.split() + ([] if fortran else ["units.c"])
    libraries, headers = [LIBRARY], [HEADER]
    if as_libsnopt7:
        refuse_to_replace(folder / CLIENTS_LIBRARY, folder / C_LAYER_HEADER)
        libraries, headers = [LIBRARY, CLIENTS_LIBRARY], [HEADER, C_LAYER_HEADER]

    try:
        folder.mkdir(parents=True, exist_ok=True)
        # In the same folder, so that the finished library can replace one that is in use.
        scratch = tempfile.TemporaryDirectory(dir=folder)
    except OSError as error:
        raise SystemExit(f"Cannot write to the folder {folder}: {error.strerror}") from None
    with scratch:
        work = Path(scratch.name).resolve()
        (work / "configuration.h").write_text(configuration(), encoding="ascii")
        run([*c_compiler, "-c", "-fPIC", "-I.", *c_flags, *(SOURCES / s for s in sources)], work)
        if fortran:
            run([*fortran, "-c", "-fPIC", "-O2", "-frecursive", SOURCES / "units.f90"], work)
        linker, objects = fortran or c_compiler, sorted(work.glob("*.o"))
        # Each is linked, since the loader goes by the name that is recorded inside.
        for name in libraries:
            run([*linker, "-shared", "-o", name, *objects, *link_flags(name)], work)
            os.replace(work / name, folder / name)
    if folder.resolve() != SOURCES:
        for name in headers:
            shutil.copyfile(SOURCES / name, folder / name)

    if not fortran:
        print("Built without gfortran: units that a Fortran program opens are out of its reach.")
    if not python_library():
        print("This Python has no shared libpython, so only Python programs can use the library.")
    return folder / LIBRARY


def refuse_to_replace(*paths: Path) -> None:
    """SNOPT's own files have these names too."""
    for path in paths:
        if path.is_file() and b"libsnopt7_compat" not in path.read_bytes():
            raise SystemExit(f"{path} is not from an earlier build. Choose another folder.")


def find_compiler(variable: str, *defaults: str) -> list[str] | None:
    if command := flags(variable):
        if not shutil.which(command[0]):
            raise SystemExit(f"{variable} names {command[0]}, which was not found.")
        return command
    return next(([name] for name in defaults if shutil.which(name)), None)


def flags(variable: str) -> list[str]:
    return shlex.split(os.environ.get(variable, ""))


def link_flags(name: str) -> list[str]:
    if sys.platform == "darwin":
        return [f"-Wl,-install_name,@rpath/{name}", *flags("LDFLAGS")]
    # Python keeps pointers into the library, so it must never be unloaded. And its routines must
    # call each other, not a program's own setParameter or another libsnopt7's snOptA.
    options = [f"-Wl,-soname,{name}", "-Wl,-z,nodelete", "-Wl,-Bsymbolic-functions"]
    return [*options, "-pthread", "-ldl", "-lm", *flags("LDFLAGS")]


def run(command: list[str | Path], folder: Path) -> None:
    if subprocess.run(command, cwd=folder, check=False).returncode != 0:
        raise SystemExit(f"This command failed: {shlex.join(map(str, command))}")


def configuration() -> str:
    """The C header that tells the library where this Python and its packages are."""
    search_path = [os.path.abspath(entry) for entry in sys.path]
    bootstrap = BOOTSTRAP.format(
        search_path=[entry for entry in search_path if Path(entry).resolve() != SOURCES],
        package_folder=str(package_folder()),
    )
    program = ", ".join(str(ord(character)) for character in sys.executable + "\0")
    return (
        f"static const int PATHS_ARE_UTF8 = {int(sys.getfilesystemencoding() == 'utf-8')};\n"
        f"static const char PYTHON_LIBRARY[] = {c_string(python_library())};\n"
        f"static const wchar_t PYTHON_PROGRAM[] = {{{program}}};\n"
        f"static const char BOOTSTRAP[] = {c_string(ascii(bootstrap))};\n"
    )


def c_string(text: str) -> str:
    return '"' + "".join(f"\\{byte:03o}" for byte in os.fsencode(text)) + '"'


def package_folder() -> Path:
    """The folder that holds pyomo_snopt: the installed one, or else this checkout."""
    spec = importlib.util.find_spec("pyomo_snopt")
    return Path(spec.origin).resolve().parent.parent if spec and spec.origin else SOURCES.parent


def python_library() -> str:
    """The path of this Python's shared library, or "". A static Python may still ship one."""
    setting = sysconfig.get_config_var
    stem = f"libpython{setting('LDVERSION')}"
    names = [setting("INSTSONAME"), f"{stem}.so.1.0", f"{stem}.so", f"{stem}.dylib"]
    folders = [Path(sys.base_prefix, "lib"), setting("LIBDIR"), setting("PYTHONFRAMEWORKPREFIX")]
    if setting("MULTIARCH") and setting("LIBDIR"):
        folders.append(Path(setting("LIBDIR"), setting("MULTIARCH")))
    candidates = (Path(folder, name) for folder in folders if folder for name in names if name)
    return next((str(path) for path in candidates if path.suffix != ".a" and path.is_file()), "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"where to write {LIBRARY} and {HEADER}")
    parser.add_argument("--no-fortran", action="store_true", help="do not use gfortran")
    parser.add_argument(
        "--as-libsnopt7",
        action="store_true",
        help=f"also write {CLIENTS_LIBRARY} and {C_LAYER_HEADER}, which SNOPT's clients look for",
    )
    arguments = parser.parse_args()
    print(build(arguments.folder, not arguments.no_fortran, arguments.as_libsnopt7))


if __name__ == "__main__":
    main()
