import pyomo.environ as pyo

from pyomo_snopt.compiler import operands


def test_only_an_argument_with_another_holder_may_be_shared():
    x = pyo.Var()
    twice = pyo.sin(x)
    parents = [pyo.cos(x) * twice, twice / pyo.exp(x)]
    del twice
    assert operands.may_be_shared(operands.left_arguments(parents)).tolist() == [False, True]
    assert operands.may_be_shared(operands.right_arguments(parents)).tolist() == [True, False]


def test_a_sum_and_its_extension_may_share_terms():
    x = pyo.Var()
    start = pyo.sin(x) + pyo.cos(x)
    sums = [start, start + x, pyo.exp(x) + x + 1]
    terms, sizes, are_shared = operands.terms_of(sums)
    assert are_shared.tolist() == [True, True, False]
    assert sizes.tolist() == [2, 3, 3]
    assert list(map(id, terms)) == [id(term) for each in sums for term in each.args]
