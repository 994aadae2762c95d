"""Why a solve failed, as plain data: names and numbers, which pickle and keep no model alive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

#: How many entries of each list a message shows.
SHOWN = 5

Kind = Literal["constraint", "variable"]


@dataclass(frozen=True)
class Conflict:
    """A constraint or bound that is violated, or that holds and keeps others violated."""

    name: str
    kind: Kind
    side: Literal["lower", "upper", "equality"]
    bound: float
    #: The value of the variable, or of the constraint's body.
    value: float
    violation: float
    #: The multiplier in the least-violation problem; the larger, the more this bound matters.
    multiplier: float

    def __str__(self) -> str:
        relation = {"lower": ">=", "upper": "<=", "equality": "=="}[self.side]
        if self.kind == "variable":
            subject = f"bound {self.name} {relation} {self.bound:.6g}"
        else:
            subject = f"constraint {self.name} (body {relation} {self.bound:.6g})"
        state = f"is violated by {self.violation:.3g}" if self.violation else "is in the way"
        return f"{subject} {state}"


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

    def __bool__(self) -> bool:
        return bool(self._sections())

    def __str__(self) -> str:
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
        sections: list[tuple[str, list[str]]] = [(note, []) for note in self.notes]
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
        """Show some of both sorts, so that many violated rows do not hide what is in their way."""
        violated = [conflict for conflict in self.conflicts if conflict.violation]
        return _first(violated) + _first(self.conflicts[len(violated) :])


def _first(findings: Sequence[object]) -> list[str]:
    more = ["and more"] if len(findings) > SHOWN else []
    return [str(finding) for finding in findings[:SHOWN]] + more
