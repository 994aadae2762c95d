"""Every way in gives the same x, objective and multipliers."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.routines.problems import TABLE, arguments_a, pyomo_model, solve


@pytest.fixture(
    params=TABLE + [known.negated() for known in TABLE],
    ids=lambda known: f"{known.name}-{'max' if known.maximize else 'min'}",
)
def known(request):
    return request.param


@pytest.fixture
def sn(sn, known):
    sn.set("Maximize" if known.maximize else "Minimize")
    return sn


@pytest.fixture(params=["all", "some", "none"])
def derivatives(request):
    return request.param


def check(known, x, objective, pi, rc):
    assert x == approx(known.x, abs=2e-5)
    assert objective == approx(known.objective, rel=2e-6, abs=2e-6)
    assert pi == approx(known.pi, abs=1e-4)
    assert rc == approx(known.reduced_costs, abs=1e-4)


def rows_at(known, x):
    return known.nonlinear(x) + known.matrix @ x


def check_partition(known, x, hs, nS):
    columns = np.hstack([known.jacobian(x) + known.matrix, -np.eye(known.m + 1)])
    columns[-1, : known.n] = known.matrix[-1]
    assert np.count_nonzero(hs == 3) == known.m + 1
    assert np.linalg.cond(columns[:, hs == 3]) < 1e6
    assert np.count_nonzero(hs == 2) == nS
    values, (lower, upper) = np.append(x, rows_at(known, x)), known.bounds()
    assert values[hs == 0] == approx(lower[hs == 0], abs=1e-4)
    assert values[hs == 1] == approx(upper[hs == 1], abs=1e-4)


def check_reversed_a(known, result):
    x = result.x[::-1]
    assert (result.INFO, result.nInf, result.sInf) == (1, 0, 0)
    check(known, x, result.objective, result.Fmul[:0:-1], result.xmul[::-1])
    assert result.Fmul[0] == 0
    assert result.F[::-1] == approx(rows_at(known, x), abs=1e-5)
    check_partition(known, x, np.append(result.xstate[::-1], result.Fstate[::-1]), result.nS)


def test_snopta(sn, known, derivatives):
    check_reversed_a(known, sn.snopta(**arguments_a(known, derivatives, reverse=True)))


def test_snjac_then_snopta(sn, known):
    def whole(x):
        return rows_at(known, x[::-1])[::-1]

    given = arguments_a(known, reverse=True)
    jacobian = sn.snjac(whole, given["x"], xlow=given["xlow"], xupp=given["xupp"])
    given.update(usrfun=whole, jacobian=jacobian, A=None, iGfun=None, jGvar=None)
    check_reversed_a(known, sn.snopta(**given))


@pytest.mark.parametrize("routine", ["snoptb", "snoptc"])
def test_snoptb_and_snoptc(sn, routine, known, derivatives):
    result, n = solve(sn, routine, known, derivatives), known.n
    x = result.x[:n]
    assert (result.INFO, result.nInf, result.sInf) == (1, 0, 0)
    check(known, x, result.objective, result.pi[:-1], result.rc[:n])
    assert result.rc[n:-1] == approx(result.pi[:-1])
    assert result.x[n:-1] == approx(rows_at(known, x)[:-1], abs=1e-5)
    assert result.x[-1] == approx(known.matrix[-1] @ x)
    assert result.Obj == approx(known.nonlinear(x)[-1], abs=1e-9)
    check_partition(known, x, result.hs, result.nS)


@pytest.mark.parametrize("options", [{}, {"Hessian": "quasi-Newton"}], ids=["default", "bfgs"])
def test_pyomo(backend, known, options):
    model = pyomo_model(known)
    results = pyo.SolverFactory("snopt", **backend).solve(model, options=options)
    assert results.solver.id == 1
    check(
        known,
        [v.value for v in model.x.values()],
        pyo.value(model.objective),
        [model.dual[row] for row in model.rows.values()],
        [model.rc[v] for v in model.x.values()],
    )
