import pytest

from pyomo_snopt.engine.kkt import factorizations
from pyomo_snopt.engine.kkt.factorizations import sparse


@pytest.fixture(params=["dense", "qdldl", "superlu"])
def factors(request, monkeypatch):
    """Force one kind of factorization, whatever the size."""
    if request.param == "qdldl" and sparse.qdldl is None:
        pytest.skip("qdldl is not installed")
    if request.param == "superlu":
        monkeypatch.setattr(sparse, "qdldl", None)
    monkeypatch.setattr(factorizations, "DENSE_ORDER", 10**9 if request.param == "dense" else 0)
    monkeypatch.setattr(factorizations, "DENSE_SHARE", 10.0)
    return request.param
