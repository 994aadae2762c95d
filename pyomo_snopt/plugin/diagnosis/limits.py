"""A model's bounds and constraints, grouped as the modeler wrote them.

A *side* is one finite bound of a variable or row. Its *gain* is |multiplier| * size: to first
order, how much the least violation falls if that bound moves outward by its own size.
"""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pyomo_snopt.core.problem import Indices, Mask, Vector
from pyomo_snopt.plugin.diagnosis.findings import Remedy
from pyomo_snopt.plugin.diagnosis.relaxation import Sides

if TYPE_CHECKING:
    from pyomo_snopt.compiler import CompiledModel

#: The share of the largest gain that counts as none.
_NEGLIGIBLE = 1e-6
#: A least-violation point is found to low accuracy, so this share of a size is "at the bound".
_NEAR = 1e-3
#: Each may cost a solve.
_MOST_SUSPECTS = 8


class LimitKind(IntEnum):
    """In the order in which a modeler would give them up."""

    #: A bound or an inequality that the modeler chose.
    INEQUALITY = 0
    #: A variable's bound of 0, which mostly says what the variable means.
    SIGN = 1
    EQUATION = 2


class Limits:
    """All sides of the model. A *group* holds the sides of one component and kind."""

    def __init__(
        self, compiled: CompiledModel, start: Vector, x: Vector, jacobian: sparse.coo_array
    ) -> None:
        self._problem = problem = compiled.problem
        n, self._first_x = problem.n, start
        own = np.append(compiled.columns, n + compiled.rows)
        self._names, family = _families([*compiled.variables, *compiled.constraints])
        self._family_sizes = np.bincount(family)
        constants = np.append(np.zeros(len(compiled.columns)), compiled.row_constants)
        below, above = (np.isfinite(b[own]).nonzero()[0] for b in (problem.lower, problem.upper))
        member = np.append(below, above)
        places, self._family = own[member], family[member]
        outward = np.repeat([-1, 1], [len(below), len(above)])
        #: The bounds as the modeler wrote them.
        self._stated = np.append(problem.lower[own[below]], problem.upper[own[above]])
        self._stated += constants[member]

        # A row is as large as its largest term, and a variable as the largest of its component.
        magnitudes = np.abs(np.nan_to_num(x[:n]))
        sizes, largest = np.zeros(n + problem.m), np.zeros(len(self._names))
        np.maximum.at(largest, family[: len(compiled.columns)], magnitudes[compiled.columns])
        sizes[compiled.columns] = largest[family[: len(compiled.columns)]]
        np.maximum.at(sizes, n + jacobian.row, jacobian.data * magnitudes[jacobian.col])
        is_sized = (places < n) & (self._stated != 0)
        sizes = np.maximum(np.abs(self._stated), np.where(is_sized, 0.0, sizes[places]))
        self.sides = Sides(places, outward, np.where(sizes > 0, sizes, 1.0))

        is_equation = (places >= n) & (problem.lower == problem.upper)[places]
        is_sign = (places < n) & (self._stated == 0)
        self.kinds: Indices = LimitKind.EQUATION * is_equation + LimitKind.SIGN * is_sign
        keys = (self._family * len(LimitKind) + self.kinds) * 2 + ((outward > 0) & ~is_equation)
        self.groups: Indices = np.unique(keys, return_inverse=True)[1]

    @cached_property
    def exclude_start(self) -> Mask:
        return self._excess(self.start) > _NEAR

    @cached_property
    def start(self) -> Vector:
        """The columns and rows at the modeler's start; NaN where it would take user code."""
        problem, x = self._problem, self._first_x[: self._problem.n]
        linear = problem.matrix.copy()
        linear.data[problem.jacobian_slots] = 0
        rows = linear @ x
        if problem.nnCon:
            is_free = not problem.functions.needs_linear_rows
            values = problem.functions.values(x[: problem.nnL])[1] if is_free else np.nan
            rows[: problem.nnCon] += values
        return np.append(x, rows)

    def _excess(self, x: Vector) -> Vector:
        sides = self.sides
        return sides.outward * (x[sides.places] - sides.bounds(self._problem)) / sides.sizes

    def gains(self, x: Vector, multipliers: Vector) -> Vector:
        """Return the gain of each side; 0 for one that is inactive at x."""
        sides = self.sides
        gains = np.abs(np.nan_to_num(multipliers[sides.places])) * sides.sizes
        gains[~(self._excess(x) >= -_NEAR)] = 0.0
        gains[gains <= _NEGLIGIBLE * gains.max(initial=0.0)] = 0.0
        return gains

    def suspects(self, gains: Vector) -> list[Indices]:
        """Return the sides of each group with a gain, the likeliest cause first."""
        totals, kinds = np.bincount(self.groups, gains), np.zeros(len(self.groups), int)
        kinds[self.groups] = self.kinds
        admits_start = np.bincount(self.groups, (gains > 0) & self.exclude_start) == 0
        found = totals.nonzero()[0]
        found = found[np.lexsort((-totals[found], admits_start[found], kinds[found]))]
        return [(self.groups == group).nonzero()[0] for group in found[:_MOST_SUSPECTS]]

    def have_one_value(self, chosen: Indices) -> bool:
        stated = self._stated[chosen]
        return bool(len(chosen) > 1 and stated[0] and (stated == stated[0]).all())

    def remedy(self, chosen: Indices, amounts: Vector, are_moves: bool) -> Remedy:
        """Describe a group from the gains of its sides, or from moves that are known to suffice."""
        order = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
        chosen, sides, problem = chosen[order], self.sides[chosen[order]], self._problem
        assert problem.name_of is not None
        needs: dict[str, float] = {}
        if are_moves:
            values = self._stated[chosen] + sides.outward * sides.sizes * amounts[order]
            needs = dict(zip(map(problem.name_of, sides.places.tolist()), values.tolist()))
        family, is_equation = self._family[chosen[0]], self.kinds[chosen[0]] == LimitKind.EQUATION
        return Remedy(
            component=self._names[family],
            name=problem.name_of(int(sides.places[0])),
            kind="variable" if sides.places[0] < problem.n else "constraint",
            side="equality" if is_equation else "upper" if sides.outward[0] > 0 else "lower",
            bound=float(self._stated[chosen[0]]),
            count=len(np.unique(sides.places)),
            size=int(self._family_sizes[family]),
            needs=needs,
        )


def _families(members: list[Any]) -> tuple[list[str], Indices]:
    """Return the components' names, and which one each member has. Indexed blocks count as one."""
    numbers: dict[str, int] = {}
    known: dict[int, int] = {}
    family = []
    for component in map(_component, members):
        if id(component) not in known:
            known[id(component)] = numbers.setdefault(_general_name(component), len(numbers))
        family.append(known[id(component)])
    return list(numbers), np.array(family, np.intp)


def _component(member: Any) -> Any:
    if hasattr(member, "parent_component"):
        return member.parent_component()
    parent = member.parent  # pyomo.kernel
    return member if parent is None or parent._is_heterogeneous_container else parent


def _general_name(component: Any) -> str:
    block = component.parent_block() if hasattr(component, "parent_block") else None
    if block is None or block.parent_block() is None:
        return str(getattr(component, "name", ""))
    above = block.parent_component()
    return f"{_general_name(above)}{'[*]' * above.is_indexed()}.{component.local_name}"
