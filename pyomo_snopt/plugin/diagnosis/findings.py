"""Why a solve failed, as plain data: names and numbers, which pickle."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

#: How many entries of each list a message shows.
SHOWN = 5

Kind = Literal["constraint", "variable"]
Side = Literal["lower", "upper", "equality"]


def _limit(name: str, kind: Kind, side: Side, bound: float) -> str:
    relation = {"lower": ">=", "upper": "<=", "equality": "=="}[side]
    if kind == "variable":
        return f"bound {name} {relation} {bound:.6g}"
    return f"constraint {name} (body {relation} {bound:.6g})"


@dataclass(frozen=True)
class Remedy:
    """The bounds or constraints of one component that keep the model infeasible."""

    component: str
    #: The member that matters most, and its bound.
    name: str
    kind: Kind
    side: Side
    bound: float
    #: How many members matter, of how many.
    count: int
    size: int
    #: The bound that would do for each of them; empty if no solve has shown that.
    needs: dict[str, float]

    def __str__(self) -> str:
        text = _limit(self.name, self.kind, self.side, self.bound)
        text += f" would need {self._rounded_outward()}" if self.needs else " is in the way"
        if self.count > 1:
            text += f", the worst of {self.count} of the {self.size} indices of {self.component}"
        return text

    def _rounded_outward(self) -> str:
        """The needed bound, to three digits of the move, rounded so that it still suffices."""
        needed = self.needs[self.name]
        move = needed - self.bound
        if not move or self.side == "equality":
            return f"{needed:.6g}"
        unit = math.copysign(10.0 ** (math.floor(math.log10(abs(move))) - 2), move)
        return f"{math.ceil(needed / unit - 1e-4) * unit + 0.0:.12g}"


class Advice(NamedTuple):
    remedies: list[Remedy]
    remark: str = ""


@dataclass(frozen=True)
class Conflict:
    """A constraint or bound that is violated, or that holds and keeps others violated."""

    name: str
    kind: Kind
    side: Side
    bound: float
    #: The value of the variable, or of the constraint's body.
    value: float
    violation: float
    #: The multiplier in the least-violation problem; the larger, the more this bound matters.
    multiplier: float

    def __str__(self) -> str:
        state = f"is violated by {self.violation:.3g}" if self.violation else "is in the way"
        return f"{_limit(self.name, self.kind, self.side, self.bound)} {state}"


@dataclass(frozen=True)
class Runaway:
    """A variable that no bound stops while the objective keeps improving."""

    name: str
    direction: Literal[-1, 1]
    value: float

    def __str__(self) -> str:
        return f"{self.name} goes to {'+' if self.direction > 0 else '-'}infinity"


@dataclass(frozen=True)
class UndefinedValue:
    """The function that had no value, or no derivative, at the last undefined point."""

    #: The constraint or objective, and the innermost named Expression in it, if any.
    component: str
    expression: str | None
    function: str
    arguments: tuple[float, ...]
    variables: dict[str, float]
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class PoorScale:
    """A row or column of the scaled Jacobian whose largest entry is far from 1."""

    name: str
    kind: Kind | Literal["objective"]
    magnitude: float

    def __str__(self) -> str:
        return f"{self.kind} {self.name} has derivatives of size {self.magnitude:.1e}"


@dataclass
class Diagnosis:
    """What is known about a failure. Each list is worst first; after a success all are empty."""

    conflicts: list[Conflict] = field(default_factory=list)
    runaways: list[Runaway] = field(default_factory=list)
    undefined: UndefinedValue | None = None
    #: The option to raise.
    limit: str | None = None
    poor_scaling: list[PoorScale] = field(default_factory=list)
    #: Whatever else the compiler or the backend had to say.
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # These are no fields, so that comparing and copying by field never solves anything.
        self._advice = Advice([])
        self._search: Callable[[list[Remedy]], Advice] | None = None

    @property
    def remedies(self) -> list[Remedy]:
        """The limits whose relaxation helps most. The first reading may take a few solves."""
        self.complete()
        return self._advice.remedies

    def suggest(self, remedies: list[Remedy], search: Callable[[list[Remedy]], Advice]) -> None:
        """Take the remedies that cost nothing, and the way to find better ones on request."""
        self._advice, self._search = Advice(remedies), search

    def complete(self) -> None:
        if (search := self._search) is not None:
            self._search = None
            self._advice = search(self._advice.remedies)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_search": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__post_init__()  # An earlier release stored neither.
        vars(self).update(state)

    def __bool__(self) -> bool:
        return bool(self._sections())

    def __str__(self) -> str:
        self.complete()
        return self.report()

    def report(self) -> str:
        """Return what is known so far."""
        return "\n".join(
            "\n  ".join([f"{heading}:", *entries]) if entries else heading
            for heading, entries in self._sections()
        )

    def summary(self) -> str:
        """Return the same text on one line."""
        return " ".join(
            f"{heading}: {'; '.join(entries)}." if entries else heading
            for heading, entries in self._sections()
        )

    def _sections(self) -> list[tuple[str, list[str]]]:
        remedies, remark = self._advice
        leading = [f"The {remedy}." for remedy in remedies[:SHOWN]] + [remark] * bool(remark)
        sections: list[tuple[str, list[str]]] = [(line, []) for line in leading + self.notes]
        if self.limit:
            sections.append((f"To go further, raise the option '{self.limit}'.", []))
        if self.conflicts:
            sections.append(("At the last point", self._shown_conflicts()))
        if self.runaways:
            sections.append(("Add a bound or a constraint, since", _first(self.runaways)))
        if self.undefined:
            sections.append((str(self.undefined), []))
        if self.poor_scaling:
            heading = "Poor scaling (change the units, or set scaling_factor)"
            sections.append((heading, _first(self.poor_scaling)))
        return sections

    def _shown_conflicts(self) -> list[str]:
        """Show the worst violation of each component. The remedies say what is in the way."""
        alike: dict[str, list[Conflict]] = {}
        for conflict in self.conflicts:
            if conflict.violation:
                alike.setdefault(re.sub(r"\[.*?\]", "", conflict.name), []).append(conflict)
        lines = [
            f"{worst}{', as are others of its indices' * bool(others)}"
            for worst, *others in alike.values()
        ]
        return _first(lines or self.conflicts)


def _first(findings: Sequence[object]) -> list[str]:
    more = ["and more"] if len(findings) > SHOWN else []
    return [str(finding) for finding in findings[:SHOWN]] + more
