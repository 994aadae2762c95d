import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from scipy import sparse

import pyomo_snopt  # noqa: F401
from pyomo_snopt.compiler import ModelCache, ModelError, compile_model
from tests.compiler.support import at_start, column, evaluate


class Chain(ExternalGreyBoxModel):
    """The equation u[0] * u[1] = 2, and the outputs u[k] ** 3."""

    def __init__(self, size):
        self.size = size

    def input_names(self):
        return [f"u{k}" for k in range(self.size)]

    def equality_constraint_names(self):
        return ["product"]

    def output_names(self):
        return [f"cube{k}" for k in range(self.size)]

    def get_equality_constraint_scaling_factors(self):
        return np.array([4.0])

    def set_input_values(self, values):
        self.u = values

    def evaluate_equality_constraints(self):
        return np.array([self.u[0] * self.u[1] - 2])

    def evaluate_outputs(self):
        return self.u**3

    def evaluate_jacobian_equality_constraints(self):
        return sparse.coo_matrix((self.u[1::-1], ([0, 0], [0, 1])), shape=(1, self.size))

    def evaluate_jacobian_outputs(self):
        return sparse.coo_matrix(np.diag(3 * self.u**2))


class CurvedChain(Chain):
    def set_equality_constraint_multipliers(self, weights):
        self.equation_weights = weights

    def set_output_constraint_multipliers(self, weights):
        self.output_weights = weights

    def evaluate_hessian_equality_constraints(self):
        return sparse.coo_matrix((self.equation_weights, ([1], [0])), shape=(self.size,) * 2)

    def evaluate_hessian_outputs(self):
        return sparse.coo_matrix(np.diag(6 * self.u * self.output_weights))


class CostedChain(CurvedChain):
    def has_objective(self):
        return True

    def evaluate_objective(self):
        return self.u @ self.u

    def evaluate_grad_objective(self, out=None):
        return 2 * self.u

    def evaluate_hessian_objective(self):
        return sparse.coo_matrix(2 * np.eye(self.size))


def model(external):
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=external)
    for k, u in enumerate(m.box.inputs.values()):
        u.value = k
    m.floor = pyo.Constraint(expr=m.box.inputs["u0"] >= 0.1)
    return m


@pytest.mark.parametrize("size", [3, 60])
def test_a_grey_box_matches_the_same_equations_in_pyomo(size):
    m = model(CostedChain(size))
    boxed = compile_model(m)
    u, cubes = list(m.box.inputs.values()), list(m.box.outputs.values())
    plain = pyo.ConcreteModel()
    plain.c = pyo.ConstraintList()
    for row in [u[0] * u[1] - 2, *(a**3 - b for a, b in zip(u, cubes))]:
        plain.c.add(row == 0)
    plain.c.add(u[0] >= 0.1)
    plain.objective = pyo.Objective(expr=sum(a**2 for a in u))
    written = compile_model(plain)
    assert (boxed.constraints, boxed.rows.tolist()) == ([m.floor], [size + 1])
    assert boxed.problem.name_of(2 * size) == "box.product"
    assert boxed.problem.scale_factors[2 * size] == 4
    assert boxed.problem.matrix.nnz < 6 * size

    x, weights = np.random.default_rng(0).normal(size=(2, 2 * size))
    order = [column(boxed, v) for v in written.variables]
    found = evaluate(boxed.problem, x, 0.5, weights)
    expected = evaluate(written.problem, x[order], 0.5, weights)
    assert found.objective == pytest.approx(expected.objective)
    np.testing.assert_allclose(found.rows[1:], expected.rows[1:])
    np.testing.assert_allclose(found.rows[0], expected.rows[0] - 2)
    np.testing.assert_allclose(found.gradient[order], expected.gradient)
    np.testing.assert_allclose(found.jacobian.toarray()[:, order], expected.jacobian.toarray())
    np.testing.assert_allclose(found.hessian.toarray()[order][:, order], expected.hessian.toarray())


@pytest.mark.parametrize("kind", [Chain, CurvedChain])
def test_a_grey_box_solves_with_or_without_second_derivatives(kind, backend):
    m = model(kind(2))
    m.objective = pyo.Objective(expr=sum(m.box.outputs.values()))
    m.box.inputs.setlb(0.1)
    m.box.inputs["u0"].value = 3
    assert (compile_model(m).problem.functions.hessian_pattern is None) == (kind is Chain)
    assert pyo.check_optimal_termination(pyo.SolverFactory("snopt", **backend).solve(m))
    assert m.box.outputs["cube0"].value == pytest.approx(2**1.5, abs=1e-4)


def test_fixed_inputs_and_changes_inside_the_box_are_seen():
    m = model(Chain(2))
    m.box.inputs.fix(2)
    cache = ModelCache()
    assert cache.compile(m).problem.lower[3:].tolist() == [-2, -8, -8]
    m.box.get_external_model().evaluate_outputs = lambda: np.array([1.0, 5.0])
    assert cache.compile(m).problem.lower[3:].tolist() == [-2, -1, -5]


def test_a_pattern_that_grows_is_refused():
    m = model(Chain(60))
    compiled = compile_model(m)
    m.box.get_external_model().evaluate_jacobian_outputs = lambda: np.ones((60, 60))
    with pytest.raises(ModelError, match="'box' returned a derivative outside its pattern"):
        at_start(compiled)


def test_an_objective_in_the_box_and_one_outside_are_too_many():
    m = model(CostedChain(2))
    m.cost = pyo.Objective(expr=m.box.inputs["u0"])
    with pytest.raises(ModelError, match="2 active objectives, 'cost', 'box'"):
        compile_model(m)


def test_a_box_without_a_model_is_named():
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock()
    with pytest.raises(ModelError, match="'box' has no external model"):
        compile_model(m)
