"""What the factorizations assume of other packages and of the operating system."""

import ctypes
import struct
import sys
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from pyomo_snopt.linalg.factorizations import memory, ordering, pardiso
from pyomo_snopt.linalg.factorizations.optional import optional_package
from tests.linalg.test_factorizations import loaded


@pytest.mark.parametrize(
    "source", ["raise ValueError('numpy.dtype size changed')", "def nested_dissection(): ..."]
)
def test_a_broken_or_old_pymetis_is_passed_over(source, tmp_path, monkeypatch):
    (tmp_path / "pymetis.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "pymetis", None)  # So that what was there is put back.
    del sys.modules["pymetis"]
    assert not ordering.can_dissect()


def test_a_package_needs_each_attribute():
    assert optional_package("numpy", "linalg.solve", "eye") is np
    assert optional_package("numpy", "linalg.absent", "eye") is None


@pytest.mark.parametrize(("version", "has_core"), [("2021.4", True), ("2025.1", False)])
def test_an_old_or_incomplete_mkl_is_not_loaded(version, has_core, tmp_path, monkeypatch):
    paths = [tmp_path / "libmkl_rt.so.2", tmp_path / "libmkl_core.so.2"]
    for path in paths[: 1 + has_core]:
        path.touch()
    files = [SimpleNamespace(name=path.name, locate=path.absolute) for path in paths]
    found = SimpleNamespace(version=version, files=files)
    monkeypatch.setattr(metadata, "distribution", lambda name: found)
    monkeypatch.setattr(ctypes, "CDLL", pytest.fail)
    assert pardiso.library.__wrapped__() is None


def test_overlapping_solves_give_openblas_its_threads_back():
    openblas = pytest.importorskip("threadpoolctl").ThreadpoolController()
    openblas = openblas.select(internal_api="openblas")
    if not len(openblas):
        pytest.skip("numpy has another BLAS")
    with openblas.limit(limits=2):
        solves = pardiso.cores_reserved(), pardiso.cores_reserved()
        for solve in solves:
            solve.__enter__()
        for solve, threads in zip(solves, (1, 2)):
            solve.__exit__(None, None, None)
            assert {pool["num_threads"] for pool in openblas.info()} == {threads}


def test_windows_is_asked_for_its_free_memory(monkeypatch):
    def fill(status):
        assert struct.unpack_from("I", status) == (64,)
        struct.pack_into("7Q", status, 8, 9000, 1234, 9000, 5000, 9000, 8000, 0)
        return 1

    kernel = SimpleNamespace(GlobalMemoryStatusEx=fill)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    assert memory.available_memory() == 1234


@pytest.mark.parametrize("kind", ["qdldl", "qdldl class", "superlu"])
def test_a_zero_pivot_is_seen_in_a_later_factorization_too(kind, force_factors):
    force_factors(kind)
    matrix = loaded(sparse.coo_matrix(np.ones((2, 2))))
    assert matrix.factor(np.ones(2), weak=False, convex=True) == 0
    assert matrix.factor(np.zeros(2), weak=False, convex=True) is None
