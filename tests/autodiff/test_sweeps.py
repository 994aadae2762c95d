import numpy as np
import pytest

from pyomo_snopt.autodiff import hessian as hessian_module
from pyomo_snopt.autodiff import kernels
from pyomo_snopt.autodiff import tape as tape_module
from pyomo_snopt.autodiff.evaluator import Evaluator
from pyomo_snopt.autodiff.gradients import Gradients, OverBudget
from pyomo_snopt.autodiff.hessian import Hessian, Pairs
from pyomo_snopt.autodiff.operators import FUNCTIONS, OPERATORS, PRODUCT, SUM
from pyomo_snopt.autodiff.ragged import distinct, spans
from pyomo_snopt.autodiff.tape import Graph, Tape


@pytest.mark.parametrize("operator", OPERATORS, ids=lambda operator: operator.name)
def test_each_operator_matches_differences(operator):
    point = np.array([[1.7 if operator.name == "acosh" else 0.4], [1.3], [0.8]])[: operator.arity]
    # The exponent of a fixed power is no variable.
    is_fixed_power = operator.name == "power" and len(operator.pairs) == 1
    moving = range(1 if is_fixed_power else operator.arity)

    def value(x):
        return np.asarray(operator.value(*x), float)

    def slopes(x):
        return np.hstack(operator.first(value(x), *x)).astype(float)

    second = np.zeros((operator.arity,) * 2)
    for (i, j), entry in zip(operator.pairs, operator.second(value(point), *point), strict=True):
        second[i, j] = second[j, i] = np.ravel(entry)[0]
    for k in moving:
        step = 1e-6 * np.eye(operator.arity)[:, [k]]
        assert slopes(point)[k] == pytest.approx(
            (value(point + step) - value(point - step))[0] / 2e-6
        )
        quotients = (slopes(point + step) - slopes(point - step)) / 2e-6
        np.testing.assert_allclose(second[k, moving], quotients[moving], atol=1e-7)


def layered_graph(rng, width=12, depth=40):
    """Return a graph of sums, sines and products over `width` variables, with its weights."""
    operators, edges = [SUM] * width, []
    for _ in range(depth):
        first = len(operators)
        for _ in range(width):
            code, count = [(SUM, 5), (FUNCTIONS["sin"], 1), (PRODUCT, 2)][rng.integers(3)]
            edges += [
                (len(operators), child) for child in rng.integers(first - width, first, count)
            ]
            operators.append(code)
    owner, child = np.array(edges).T
    graph = Graph(np.array(operators), owner, child)
    return graph, np.where(graph.operators[owner] == SUM, rng.uniform(0.1, 0.35, len(owner)), 1)


def plain_outputs(graph, weights, x, outputs):
    values = list(x)
    for node in range(len(x), len(graph.operators)):
        edges = graph.owner == node
        arguments = [values[child] for child in graph.child[edges]]
        code = graph.operators[node]
        values.append(
            weights[edges] @ arguments if code == SUM else OPERATORS[code].value(*arguments)
        )
    return np.array(values)[outputs]


def sweep(graph, weights, x, outputs, row_weights):
    n = len(x)
    tape = Tape(graph, np.append(outputs, np.arange(n)))
    gradients = Gradients(tape, tape.outputs[-n:])
    pairs = Pairs.of(gradients)
    plan = Hessian(gradients, pairs, np.arange(n))
    evaluator = Evaluator(
        tape.forward, gradients.sweep(), tape.outputs[-n:], np.zeros(n), weights[tape.edges]
    )
    evaluator.move(x)
    rows, columns, places = gradients.jacobian_pattern()
    jacobian, hessian = np.zeros((len(outputs) + n, n)), np.zeros((n, n))
    jacobian[rows, columns] = evaluator.jacobian(places)
    entries = evaluator.hessian(plan, np.append(row_weights, np.zeros(n)))
    hessian[plan.rows, plan.columns] = hessian[plan.columns, plan.rows] = entries
    return evaluator.outputs()[:-n], jacobian[:-n], hessian, len(pairs.dense)


@pytest.mark.parametrize("block", [5, 1000])
@pytest.mark.parametrize("kernel", [kernels._kernel, kernels._with_numpy])
@pytest.mark.parametrize("dense", [False, True])
def test_sweeps_match_a_plain_loop_by_every_route(monkeypatch, block, dense, kernel):
    monkeypatch.setattr(kernels, "_kernel", kernel)
    monkeypatch.setattr(tape_module, "_MANY_AFFINE", 1 if block == 5 else 1000)
    monkeypatch.setattr(tape_module, "_BLOCK", block)
    monkeypatch.setattr(hessian_module, "_BLOCK", block**2)
    monkeypatch.setattr(hessian_module, "_DENSE_OVERHEAD", 0 if dense else np.inf)
    rng = np.random.default_rng(1)
    graph, weights = layered_graph(rng, depth=20)
    x, row_weights = rng.uniform(0.8, 1.2, size=(2, 12))
    outputs = np.arange(12) * 20 + 13
    values, jacobian, hessian, dense_pairs = sweep(graph, weights, x, outputs, row_weights)
    assert (dense_pairs > 0) == dense
    np.testing.assert_allclose(values, plain_outputs(graph, weights, x, outputs))
    u, v = rng.normal(size=(2, 12))
    slopes = [
        plain_outputs(graph, weights, x + shift * v + 1e-30j * u, outputs).imag * 1e30
        for shift in (0, 1e-5, -1e-5)
    ]
    np.testing.assert_allclose(jacobian @ u, slopes[0])
    assert u @ hessian @ v == pytest.approx(row_weights @ (slopes[1] - slopes[2]) / 2e-5)


def test_planning_stops_at_the_budget():
    graph, _ = layered_graph(np.random.default_rng(0))
    tape = Tape(graph, np.arange(12))
    with pytest.raises(OverBudget):
        Gradients(tape, tape.outputs, budget=100)


@pytest.mark.parametrize("bound", [50, 10**12])
@pytest.mark.parametrize("count", [0, 1, 300])
def test_distinct_agrees_with_numpy(bound, count):
    keys = np.random.default_rng(0).integers(50, size=count) * (bound // 50)
    for found, expected in zip(distinct(keys, bound), np.unique(keys, return_inverse=True)):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("longest", [1, 4])
def test_spans_concatenates_ranges(longest):
    rng = np.random.default_rng(0)
    starts, sizes = rng.integers(99, size=2000), rng.integers(longest + 1, size=2000)
    expected = [(k, start + i) for k, start in enumerate(starts) for i in range(sizes[k])]
    assert list(zip(*spans(starts, sizes))) == expected
