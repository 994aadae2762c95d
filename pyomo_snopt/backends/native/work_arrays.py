"""SNOPT's three work arrays, and the options that live in them."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_snopt.backends.native.abi import Binary, integer, text
from pyomo_snopt.backends.native.form import LARGEST_INTEGER
from pyomo_snopt.core.errors import LibraryError

#: Each array's leading entries, which hold the options. SNOPT crashes on a shorter array.
RESERVED = 500
KINDS = ("character", "integer", "real")
_PREFIXES = ("c", "i", "r")
_BLANK = b" " * 8

# Where SNOPT keeps its iteration counts in iw, counting from 0.
_MINOR_COUNT, _MAJOR_COUNT = 420, 421

#: An option's value: a number, a word, or None for a keyword that stands alone.
Value: TypeAlias = int | float | str | None


class WorkArrays:
    """One per solve, so that solves share nothing."""

    def __init__(self, binary: Binary) -> None:
        self.binary = binary
        self._arrays = _allocate([RESERVED] * 3)
        self._user = _allocate([1] * 3)

    def call(self, routine: str, **arguments: Any) -> None:
        for suffix, arrays in (("w", self._arrays), ("u", self._user)):
            for prefix, array in zip(_PREFIXES, arrays, strict=True):
                arguments[prefix + suffix] = array
                arguments[f"len{prefix}{suffix}"] = len(array)
        self.binary.call(routine, **arguments)

    def set(self, keyword: str, value: Value) -> bool:
        """Set an option, and return whether the library knew it.

        Numbers never go as text, which SNOPT silently cuts to 16 characters.
        """
        errors = integer()
        quiet = {"iPrint": 0, "iSumm": 0, "Errors": errors}
        if isinstance(value, int):
            value = max(-LARGEST_INTEGER, min(value, LARGEST_INTEGER))
            self.call("snSeti", option=text(keyword), ivalue=value, **quiet)
        elif isinstance(value, float):
            value = float(np.nan_to_num(value))
            self.call("snSetr", option=text(keyword), rvalue=value, **quiet)
        else:
            self.call("snSet", option=text(f"{keyword} {value or ''}".strip()), **quiet)
        return not errors[0]

    def lengths(self) -> list[int]:
        return [len(array) for array in self._arrays]

    def grow(self, needs: list[int]) -> None:
        """Make the arrays at least this long, keeping the options."""
        lengths = [max(pair) for pair in zip(needs, self.lengths(), strict=True)]
        if max(lengths) > LARGEST_INTEGER:
            raise LibraryError(
                f"SNOPT would need a work array of {max(lengths):,} entries, more than its 32-bit "
                "integers can count. Try 'Hessian limited memory', a smaller 'Superbasics limit' "
                "or backend='python'."
            )
        larger = _allocate(lengths)
        for new, old in zip(larger, self._arrays, strict=True):
            new[:RESERVED] = old[:RESERVED]
        self._arrays = larger
        for kind, length in zip(KINDS, lengths, strict=True):
            self.set(f"Total {kind} workspace", length)

    def iteration_counts(self) -> tuple[int, int]:
        """The major and minor iterations of the last solve."""
        iw = self._arrays[1]
        return max(0, int(iw[_MAJOR_COUNT])), max(0, int(iw[_MINOR_COUNT]))


def _allocate(lengths: list[int]) -> list[NDArray[Any]]:
    characters, integers, doubles = lengths
    return [np.full(characters, _BLANK), np.zeros(integers, dtype=np.int32), np.zeros(doubles)]
