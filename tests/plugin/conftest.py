import logging

import pyomo.environ as pyo
import pytest

import pyomo_snopt
from pyomo_snopt.plugin.diagnosis.remedies import RemedySearch


@pytest.fixture
def solver(backend):
    return pyo.SolverFactory("snopt", **backend)


@pytest.fixture
def backend_environment(backend, monkeypatch):
    """Select the backend for tools that take nothing but the solver's name."""
    monkeypatch.setenv("PYOMO_SNOPT_BACKEND", backend["backend"])
    if "library" in backend:
        monkeypatch.setenv("PYOMO_SNOPT_LIBRARY", str(backend["library"]))
    return backend


@pytest.fixture
def ipopt_replaced():
    with pyomo_snopt.replace_ipopt():
        yield


@pytest.fixture
def warnings_logged():
    """The warnings that reach Pyomo's logger during the test, as a growing list of strings."""
    messages = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: messages.append(record.getMessage())
    logging.getLogger("pyomo").addHandler(handler)
    yield messages
    logging.getLogger("pyomo").removeHandler(handler)


@pytest.fixture
def further_solves(monkeypatch):
    solves, solve = [], RemedySearch._solve
    monkeypatch.setattr(RemedySearch, "_solve", lambda *given: solves.append(1) or solve(*given))
    return solves
