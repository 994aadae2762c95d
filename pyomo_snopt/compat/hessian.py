"""The quasi-Newton Hessian in rw, where pyOptSparse reads it, and snRetH.

It is stored as the upper triangle, by rows, of U in H = U'U. Before it come nnCon zeros for SNOPT's
penalty parameters, which a filter method does not have.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_snopt.compat import checks, places
from pyomo_snopt.compat.calls import Call
from pyomo_snopt.compat.storage import Storage
from pyomo_snopt.core.problem import Solution
from pyomo_snopt.options import Options

#: SNOPT keeps a full Hessian up to this many nonlinear variables, unless an option says otherwise.
_FULL_MEMORY_LIMIT = 75


def factor_length(nnL: int, options: Options) -> int:
    """The room for U; none where SNOPT would have no full Hessian either."""
    choice = options.get("Hessian")
    is_full = choice == "full memory" or (choice != "limited memory" and nnL <= _FULL_MEMORY_LIMIT)
    return nnL * (nnL + 1) // 2 if is_full else 0


def publish(storage: Storage, options: Options, solution: Solution | None) -> None:
    """Write the solution's Hessian, if it has one and rw has the room."""
    iw, (start, reals) = storage.iw, storage.solver_reals()
    nnCon, nnL = int(iw[places.NNCON]), int(iw[places.NNL])
    length = factor_length(nnL, options)
    reals[:nnCon] = 0.0
    iw[[places.PENALTIES_START, places.FACTOR_START]] = start, start + nnCon
    iw[[places.HAS_FULL_HESSIAN, places.FACTOR_LENGTH]] = 0
    build = solution.quasi_newton if solution else None
    if build and 0 < length <= reals.size - nnCon:
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(build()).T
            reals[nnCon : nnCon + length] = factor[np.triu_indices(nnL)]
            iw[[places.HAS_FULL_HESSIAN, places.FACTOR_LENGTH]] = 1, length


def retrieve(call: Call) -> None:
    """snRetH."""
    call.give(nnH=0)
    storage = Storage.initialized(call)
    iw = storage.iw
    start, length, nnH = map(int, iw[[places.FACTOR_START, places.FACTOR_LENGTH, places.NNL]])
    checks.require(
        iw[places.HAS_FULL_HESSIAN] == 1 and start + length - 1 <= storage.rw.size,
        "rw holds no Hessian; solve with 'Hessian full memory' and the rw that snMem asks for",
    )
    checks.count(call, "lenH", length)
    factor = np.zeros((nnH, nnH))
    factor[np.triu_indices(nnH)] = storage.rw[start - 1 :][:length]
    call.reals("H", length)[:] = (factor.T @ factor)[np.tril_indices(nnH)]
    call.give(nnH=nnH)
