import numpy as np
import pytest
from scipy import sparse

from pyomo_snopt.core import products


@pytest.mark.parametrize("is_direct", [True, False])
@pytest.mark.parametrize("shape", [(5, 3), (0, 3), (3, 0)])
def test_both_products_match_dense_ones_and_refuse_a_wrong_length(shape, is_direct, monkeypatch):
    if not is_direct:
        monkeypatch.setattr(products, "_LOOPS", None)
    rng = np.random.default_rng(0)
    dense = rng.normal(size=shape) * (rng.random(shape) < 0.6)
    matrix, y, x = sparse.csc_matrix(dense), *(rng.normal(size=size) for size in shape)
    pattern = products.ColumnPattern(matrix.indptr, matrix.indices, shape[0])
    assert pattern.times(matrix.data, x) == pytest.approx(dense @ x)
    assert pattern.transposed_times(matrix.data, y) == pytest.approx(y @ dense)
    with pytest.raises(ValueError, match="mismatch"):
        pattern.times(matrix.data, np.append(x, 1.0))
