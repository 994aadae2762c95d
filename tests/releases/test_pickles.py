"""Results that the releases pickled name these classes."""

import pickle

import pytest


@pytest.mark.parametrize(
    "stored",
    [
        "problem.Iteration",
        "info.Info",
        "plugin.containers.LazySolutionSet",
        "plugin.containers.LazySymbolMap",
        "plugin.findings.Conflict",
        "plugin.findings.Diagnosis",
        "plugin.legacy.SnoptSolver",
        "plugin.results.SnoptResults",
        "plugin.results._SolverInformation",
    ],
)
def test_a_class_is_found_under_the_name_that_a_release_stored(stored):
    module, _, name = f"pyomo_snopt.{stored}".rpartition(".")
    assert pickle.loads(f"c{module}\n{name}\n.".encode()).__name__ == name
