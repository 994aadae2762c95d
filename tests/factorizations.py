"""Fixtures that force one kind of factorization."""

import math

import pytest

from pyomo_snopt.linalg import factorizations
from pyomo_snopt.linalg.factorizations import choice, pardiso, qdldl_kernels


@pytest.fixture
def force_factors(monkeypatch):
    """A function that forces one kind of factorization, whatever the size."""

    def force(kind):
        if kind.startswith("qdldl") and qdldl_kernels.qdldl is None:
            pytest.skip("qdldl is not installed")
        if kind == "pardiso" and not choice._mkl():
            pytest.skip("the extra `large` is not installed, or has no MKL here")
        if kind == "qdldl class":
            monkeypatch.setattr(qdldl_kernels, "kernels", lambda: None)
        if kind == "superlu":
            monkeypatch.setattr(qdldl_kernels, "qdldl", None)
        if kind == "multifrontal":
            monkeypatch.setattr(pardiso, "library", lambda: None)
        is_supernodal = kind in ("multifrontal", "pardiso")
        monkeypatch.setattr(choice, "SUPERNODAL_SETUP", -math.inf if is_supernodal else math.inf)
        monkeypatch.setattr(factorizations, "DENSE_ORDER", 10**9 if kind == "dense" else 0)
        monkeypatch.setattr(factorizations, "DENSE_SHARE", 10.0)
        return kind

    return force


@pytest.fixture(params=["dense", "qdldl", "superlu", "multifrontal", "pardiso"])
def factors(request, force_factors):
    return force_factors(request.param)
