"""Choosing a backend, finding a library, and refusing one that cannot work."""

import ctypes.util
import shutil
import subprocess
import sys

import pytest

from pyomo_snopt.backends import LibraryError, select
from pyomo_snopt.backends.native import loader
from pyomo_snopt.backends.native.locate import CLIENT_VARIABLES, PATH_VARIABLES, locate
from tests.native.support import REPOSITORY, build_stub, sample, solve

pytestmark = pytest.mark.native

SUFFIX = ".dylib" if sys.platform == "darwin" else ".so"
OTHER_ROUTINES = "".join(f"void {name}_(void) {{}}" for name in ("sninit", "snset", "snsetr"))


@pytest.fixture
def bare_system(monkeypatch):
    for variable in (*CLIENT_VARIABLES, *PATH_VARIABLES):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: None)


@pytest.fixture
def stub(tmp_path, compat_library):
    """Builds a library from C. It needs a compiler, as compat_library does."""
    return lambda source: build_stub(tmp_path / f"libsnopt7{SUFFIX}", source)


def test_arguments_come_before_the_environment(compat_library, monkeypatch):
    assert select().name == "python"
    monkeypatch.setenv("PYOMO_SNOPT_LIBRARY", str(compat_library))
    assert (select().name, select("Python").name) == ("native", "python")
    monkeypatch.setenv("PYOMO_SNOPT_BACKEND", "python")
    assert select().name == "python"
    assert select("native").name == select(library=compat_library).name == "native"


def test_bad_choices(monkeypatch):
    with pytest.raises(ValueError, match="backend must be 'python' or 'native', not 'fortran'"):
        select("fortran")
    with pytest.raises(ValueError, match="does not use library='libsnopt7.so'"):
        select("python", "libsnopt7.so")
    with pytest.raises(TypeError, match="library must be the path"):
        select(library=7)
    monkeypatch.setenv("PYOMO_SNOPT_BACKEND", "c")
    with pytest.raises(ValueError, match="PYOMO_SNOPT_BACKEND must be"):
        select()


def test_importing_the_choice_is_light():
    code = "import sys, pyomo_snopt.backends; sys.exit(bool({'numpy', 'cffi'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], cwd=REPOSITORY, check=True)


@pytest.mark.parametrize("variable", [*CLIENT_VARIABLES, *PATH_VARIABLES])
@pytest.mark.parametrize("below", ["", "lib"])
def test_the_variables_of_other_clients(bare_system, tmp_path, monkeypatch, variable, below):
    path = tmp_path / below / f"libsnopt7{SUFFIX}"
    path.parent.mkdir(exist_ok=True)
    path.touch()
    monkeypatch.setenv(variable, str(tmp_path))
    assert locate(None) == str(path)


def test_the_loaders_own_folders_come_last(bare_system, monkeypatch):
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: f"lib{name}.so.0")
    assert locate(None) == "libsnopt7.so.0"


def test_a_search_says_where_it_looked_and_passes_over_our_own_library(
    compat_library, bare_system, monkeypatch
):
    monkeypatch.setenv("SNOPTDIR", str(compat_library.parent))
    with pytest.raises(LibraryError, match="(?s)not found.*library=PATH.*Not set:.*SNOPT7LIB") as e:
        select("native")
    assert f"{compat_library.parent} (SNOPTDIR)" in str(e.value)
    assert locate(compat_library.parent) == str(compat_library)


def test_a_named_library_is_never_replaced_by_another(compat_library, tmp_path, monkeypatch):
    monkeypatch.setenv("PYOMO_SNOPT_LIBRARY", str(compat_library))
    for name, cause in [(tmp_path / "no.so", "not exist"), (tmp_path, "has no"), ("", "is empty")]:
        with pytest.raises(LibraryError, match=cause):
            select(library=name)


def test_a_relative_path_survives_a_change_of_folder(compat_library, tmp_path, monkeypatch):
    monkeypatch.chdir(compat_library.parent)
    backend = select(library=compat_library.name)
    monkeypatch.chdir(tmp_path)
    assert backend.title().startswith("libsnopt7_compat")


def test_a_file_that_the_loader_refuses(tmp_path):
    (tmp_path / "snopt7.lic").write_text("not a library\n" * 20)
    with pytest.raises(LibraryError, match="loader refused it.*(invalid ELF|mach-o).*libgfortran"):
        select(library=tmp_path / "snopt7.lic")


def test_some_other_library(stub):
    with pytest.raises(LibraryError, match="it is not SNOPT"):
        select(library=stub("void other(void) {}"))


def test_a_missing_symbol(stub):
    with pytest.raises(LibraryError, match="lacks snSeti, snGeti, snMemB, snOptC"):
        select(library=stub(OTHER_ROUTINES))


def test_64_bit_integers(stub):
    source = """
        void snmemb_(void) {} void snoptc_(void) {}
        static long long option;
        void snseti_(char *keyword, long long *value) { option = *value; }
        void sngeti_(char *keyword, long long *value) { *value = option; }
    """
    with pytest.raises(LibraryError, match="64-bit integers.*Use the Fortran or C library"):
        select(library=stub(OTHER_ROUTINES + source))


def test_a_library_that_kills_its_process(stub):
    source = "#include <signal.h>\n__attribute__((constructor)) void f(void) { raise(SIGKILL); }"
    with pytest.raises(LibraryError, match="(?s)failed while loading.*killed by signal 9"):
        select(library=stub(source))


def test_a_library_that_hangs(stub, monkeypatch):
    monkeypatch.setattr(loader, "TRIAL_SECONDS", 0.1)
    source = "#include <unistd.h>\n__attribute__((constructor)) void f(void) { pause(); }"
    with pytest.raises(LibraryError, match="stopped after 0.1 seconds"):
        select(library=stub(source))


def test_a_licence_variable_that_names_a_folder(compat_library, tmp_path, monkeypatch):
    backend = select(library=compat_library)
    monkeypatch.setenv("SNOPT_LICENSE", str(tmp_path))
    for use in (lambda: select(library=compat_library), backend.title):
        with pytest.raises(LibraryError, match="names the folder.*snopt7.lic"):
            use()


def test_a_library_is_tried_once(compat_library, tmp_path, monkeypatch):
    path, trials, run_child = shutil.copy(compat_library, tmp_path), [], loader._run_child
    monkeypatch.setattr(loader, "_run_child", lambda *a: trials.append(a) or run_child(*a))
    (tmp_path / "link.so").symlink_to(path)
    for name in (path, path, tmp_path / "link.so"):
        assert solve(name, sample()).info == 1
    assert len(trials) == 1


@pytest.mark.parametrize("routine", ["sninitf_", "snendf_", "snsetr_", "snkerc_"])
def test_the_trial_covers_what_a_solve_with_logs_calls(compat_library, tmp_path, routine):
    source = f"void _exit(int); void {routine}(void) {{ _exit(70); }}"
    rest = ["-Wl,--no-as-needed", compat_library, f"-Wl,-rpath,{compat_library.parent}"]
    with pytest.raises(LibraryError, match="ended early, with status 70"):
        select(library=build_stub(tmp_path / "fatal.so", source, *rest))
