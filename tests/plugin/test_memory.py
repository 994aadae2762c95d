import pyomo.environ as pyo
import pytest

from pyomo_snopt import SolveError
from pyomo_snopt.linalg.factorizations import memory
from tests.plugin.models import hs71, values


def test_factors_that_would_not_fit_end_the_solve_with_their_size(monkeypatch):
    monkeypatch.setattr(memory, "UNCHECKED_BYTES", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 0)
    m = hs71()
    start = values(m.x)
    with pytest.raises(SolveError, match="INFO 84") as caught:
        pyo.SolverFactory("snopt").solve(m)
    advice = " ".join(str(caught.value.results.solver.diagnosis).split())
    assert "of order 6, would take" in advice
    assert "smaller model" in advice
    assert values(m.x) == start
