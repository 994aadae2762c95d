"""Each sparse factorization against dense linear algebra, and the choice between them."""

import sys

import numpy as np
import pytest
from scipy import sparse

from pyomo_snopt import OptionError
from pyomo_snopt.linalg import KKT, Curvature, Pattern
from pyomo_snopt.linalg.factorizations import (
    FactorsTooLarge,
    choice,
    matrix_for,
    memory,
    multifrontal,
    ordering,
    pardiso,
    qdldl_kernels,
    simplicial,
    supernodes,
)
from pyomo_snopt.linalg.factorizations.symbolic import analyze
from pyomo_snopt.linalg.factorizations.triangle import Triangle
from tests.engine.helpers import hs71

SPARSE_KINDS = {
    "qdldl": ("QdldlKernelFactors", "QdldlFactors"),
    "qdldl class": ("QdldlFactors",),
    "superlu": ("SuperLUFactors",),
    "multifrontal": ("MultifrontalFactors",),
    "pardiso": ("PardisoFactors",),
}
needs_extra = pytest.mark.skipif(not ordering.can_dissect(), reason="needs pymetis, of `large`")


@pytest.fixture(params=SPARSE_KINDS)
def kind(request, force_factors):
    return force_factors(request.param)


def pattern_of(hessian, jacobian=None):
    h = sparse.tril(hessian).tocoo()
    j = sparse.coo_matrix((0, h.shape[0]) if jacobian is None else jacobian)
    return Pattern(h.shape[0], j.shape[0], h.row, h.col, j.row, j.col), h.data, j.data


def loaded(hessian, jacobian=None, option="automatic", note=print):
    pattern, *entries = pattern_of(hessian, jacobian)
    matrix = matrix_for(pattern, option, note)
    matrix.load(*entries)
    return matrix


def laplacian(side, dimensions):
    total = line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    for _ in range(dimensions - 1):
        total = sparse.kronsum(total, line)
    return total


def scattered(rng, rows, columns, per_row):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < per_row / columns)


def eliminated(pattern):
    """The pattern of L, by playing the elimination out."""
    filled = pattern.copy()
    for k in range(len(filled)):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k:, k])
    return np.tril(filled)


@pytest.mark.parametrize("seed", range(30))
def test_the_symbolic_count_is_that_of_the_elimination(seed):
    rng = np.random.default_rng(seed)
    order = int(rng.integers(1, 70))
    links = scattered(rng, order, order, 2 * rng.random()) != 0
    links = links | links.T | np.eye(order, dtype=bool)
    sequence = rng.permutation(order)
    tree = analyze(Triangle.of(pattern_of(1.0 * links)[0]), sequence)
    lower = eliminated(links[np.ix_(tree.sequence, tree.sequence)])
    assert np.array_equal(tree.counts, lower.sum(axis=0))
    below = np.vstack((np.tril(lower, -1), np.ones(order, bool)))
    assert np.array_equal(tree.parents, below.argmax(axis=0))
    assert tree.entries == eliminated(links[np.ix_(sequence, sequence)]).sum()


@pytest.mark.parametrize("seed", range(6))
def test_solution_and_inertia_of_an_indefinite_matrix(kind, seed, monkeypatch):
    monkeypatch.setattr(supernodes, "FRONT_COST", 10.0 ** (seed % 4))
    monkeypatch.setattr(multifrontal, "STRIP", 7)
    monkeypatch.setattr(multifrontal, "PANEL", 5 + 9 * seed)
    rng, n, m = np.random.default_rng(seed), 120, 60
    half, jacobian = scattered(rng, n, n, seed / 3), scattered(rng, m, n, 3)
    jacobian[0] = seed % 2  # a dense row
    matrix = loaded(half + half.T, jacobian)
    assert type(matrix.factors).__name__ in SPARSE_KINDS[kind]
    whole = np.block([[half + half.T, jacobian.T], [jacobian, np.zeros((m, m))]])
    for size in (0.1, 3.0):
        diagonal = size * rng.uniform(0.5, 1, n + m) * np.repeat([1, -1], [n, m])
        removed = rng.random(n + m) < 0.1
        diagonal[removed] *= np.inf
        kept = (whole + np.diag(diagonal))[np.ix_(~removed, ~removed)]
        negative = np.count_nonzero(np.linalg.eigvalsh(kept) < 0) + np.count_nonzero(removed[n:])
        assert matrix.factor(diagonal, False, False) == negative
        rhs, expected = rng.normal(size=n + m), np.zeros(n + m)
        expected[~removed] = np.linalg.solve(kept, rhs[~removed])
        assert matrix.solve(rhs) == pytest.approx(expected, abs=1e-7 * abs(expected).max())


def test_a_tiny_pivot_beside_a_removed_unknown_is_not_perturbed(kind):
    matrix = loaded(np.zeros((4, 4)))
    assert matrix.factor(np.array([np.inf, 1e-40, -1e-40, 1.0]), True, False) == 1
    assert matrix.solve(np.ones(4)) == pytest.approx([0, 1e40, -1e40, 1])


@pytest.mark.parametrize("bad", [0.0, np.nan])
def test_a_singular_or_undefined_matrix_is_reported_and_the_next_one_factors(kind, bad):
    matrix = loaded(np.ones((3, 3)))
    with np.errstate(all="ignore"):
        assert matrix.factor(np.array([bad, 0.0, 1.0]), False, False) is None
    assert matrix.factor(np.ones(3), False, False) == 0
    assert matrix.solve(np.full(3, 4.0)) == pytest.approx(np.ones(3))


def test_a_front_pivots_round_a_zero_diagonal(force_factors):
    force_factors("multifrontal")
    block = np.random.default_rng(0).normal(size=(20, 20))
    hessian = np.block([[np.zeros((20, 20)), block], [block.T, np.zeros((20, 20))]])
    hessian += 1e-30 * (1 - np.eye(40))
    matrix = loaded(hessian)
    assert matrix.factor(np.zeros(40), True, False) == 20
    assert matrix.solve(hessian @ np.arange(40.0)) == pytest.approx(np.arange(40.0), abs=1e-9)


@pytest.mark.parametrize("link", [0.0, 0.01])
def test_many_small_blocks_beside_a_large_one_share_their_fronts(link, force_factors):
    force_factors("multifrontal")
    blocks = sparse.block_diag([np.ones((500, 500)), *[np.ones((3, 3))] * 400])
    coupled = sparse.coo_matrix(
        (np.full(400, link), (500 + 3 * np.arange(400), np.arange(400))), blocks.shape
    )
    hessian, x = blocks + coupled + coupled.T, np.arange(1700.0)
    matrix = loaded(hessian)
    assert len(matrix.factors._fronts) < 40
    assert matrix.factor(np.ones(1700), False, False) == 0
    assert matrix.solve(hessian @ x + x) == pytest.approx(x, abs=1e-7)


def test_a_band_stays_simplicial_and_a_cube_does_not():
    supernodal = SPARSE_KINDS["multifrontal"] + SPARSE_KINDS["pardiso"]
    assert type(loaded(laplacian(3000, 1)).factors).__name__ not in supernodal
    assert type(loaded(laplacian(14, 3)).factors).__name__ in supernodal
    assert type(loaded(laplacian(14, 3), option="simplicial").factors).__name__ not in supernodal


@pytest.mark.parametrize("has_qdldl", [True, False])
def test_minimum_degree_puts_a_hub_last_and_leaves_no_fill(has_qdldl, monkeypatch):
    if not has_qdldl:
        monkeypatch.setattr(qdldl_kernels, "qdldl", None)
    star = np.eye(300)
    star[:, 0] = 1
    found = ordering.minimum_degree(Triangle.of(pattern_of(star)[0]))
    assert (found.sequence[-1], found.entries) == (0, 599)


@needs_extra
def test_nested_dissection_beats_minimum_degree_on_a_cube():
    triangle = Triangle.of(pattern_of(laplacian(18, 3))[0])
    assert ordering.nested_dissection(triangle).flops < ordering.minimum_degree(triangle).flops


@needs_extra
@pytest.mark.parametrize("has_mkl", [True, False])
@pytest.mark.parametrize("hessian", [sparse.eye(1), sparse.eye(5), laplacian(6, 3)])
def test_supernodal_can_be_forced_with_or_without_mkl(hessian, has_mkl, monkeypatch):
    if not has_mkl:
        monkeypatch.setattr(pardiso, "library", lambda: None)
    matrix, ones = loaded(hessian, option="supernodal"), np.ones(hessian.shape[0])
    expected = "pardiso" if pardiso.library() else "multifrontal"
    assert type(matrix.factors).__name__ in SPARSE_KINDS[expected]
    assert matrix.factor(0 * ones, False, False) == 0
    assert matrix.solve(hessian @ ones) == pytest.approx(ones)


def test_supernodal_without_the_extra_names_it(monkeypatch):
    monkeypatch.setattr(choice, "can_dissect", lambda: False)
    monkeypatch.setattr(pardiso, "library", lambda: None)
    with pytest.raises(OptionError, match=r"'Factorization' is 'supernodal'.*`large`"):
        loaded(sparse.eye(3), option="supernodal")


def test_the_log_tells_of_large_work_only_and_advises_the_extra(monkeypatch):
    monkeypatch.setattr(choice, "can_dissect", lambda: False)
    monkeypatch.setattr(pardiso, "library", lambda: None)
    lines = []
    loaded(laplacian(20, 2), note=lines.append)
    assert lines == []
    loaded(laplacian(30, 3), note=lines.append)
    assert lines[0].startswith("Ordering the KKT matrix: order 27,000")
    assert lines[1].endswith("multifrontal")
    assert "`large`" in lines[2]


def test_the_log_advises_qdldl_for_a_large_matrix_with_sparse_factors(monkeypatch):
    monkeypatch.setattr(qdldl_kernels, "qdldl", None)
    monkeypatch.setattr(choice, "NOTEWORTHY_ENTRIES", 1000)
    lines = []
    loaded(laplacian(1000, 1), note=lines.append)
    assert "`fast`" in lines[-1]


def test_no_factors_are_laid_out_once_ordering_has_used_up_the_time(monkeypatch):
    def check_time():
        raise TimeoutError

    monkeypatch.setattr(choice, "simplicial_factors", pytest.fail)
    with pytest.raises(TimeoutError):
        matrix_for(pattern_of(laplacian(1000, 1))[0], "automatic", print, check_time)


@pytest.mark.parametrize("option", ["automatic", "dense", "simplicial"])
def test_factors_that_would_not_fit_are_refused_with_their_size(option, monkeypatch):
    monkeypatch.setattr(memory, "UNCHECKED_BYTES", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 1e6)
    advice = "smaller model" if option == "automatic" else "leave out the option"
    with pytest.raises(FactorsTooLarge, match=rf"order 4,096, would take 0\.\d+ GB.*{advice}"):
        loaded(laplacian(16, 3), option=option)


def test_a_container_limits_the_available_memory(tmp_path, monkeypatch):
    limit = tmp_path / "memory.max"
    monkeypatch.setattr(memory, "CGROUP_LIMITS", [limit])
    limit.write_text("max\n")
    assert memory.available_memory() > 1e7
    limit.write_text("1000000\n")
    assert memory.available_memory() <= 1e6


def test_openblas_gives_up_its_threads_for_just_as_long_as_pardiso_needs_them(
    force_factors, monkeypatch
):
    force_factors("pardiso")
    controller = pytest.importorskip("threadpoolctl").ThreadpoolController()
    openblas = controller.select(internal_api="openblas")
    if not len(openblas):
        pytest.skip("numpy has another BLAS")
    monkeypatch.setattr(pardiso, "threads", lambda mkl: 2)
    pattern, hessian, jacobian = pattern_of(laplacian(5, 2))
    kkt = KKT(pattern)
    with openblas.limit(limits=2):
        for _ in range(2):
            with kkt.in_use(lambda: None, print):
                kkt.load(Curvature(hessian), jacobian, 1.0)
                assert {pool["num_threads"] for pool in openblas.info()} == {1}
            assert {pool["num_threads"] for pool in openblas.info()} == {2}


def test_superlu_factors_do_not_outlive_their_solve(force_factors, monkeypatch):
    """A later solve may be on another thread, where SciPy would never free them."""

    def recording(factorize):
        return lambda *arguments, **keywords: (
            made.append(factorize(*arguments, **keywords)) or made[-1]
        )

    made, case = [], hs71()
    force_factors("superlu")
    for name in ("splu", "spilu"):
        monkeypatch.setattr(simplicial, name, recording(getattr(simplicial, name)))
    assert case.solve().memory is not None
    assert len(made) > 1
    assert len({sys.getrefcount(factors) for factors in made}) == 1
