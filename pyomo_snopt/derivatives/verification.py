"""Verify level: the given derivatives against differences, at the first point that has them.

An error is |given - estimate| / (1 + |given|), as in SNOPT. An entry is wrong only if estimates
with several steps agree with each other much better than with it, so that neither noise nor
curvature is mistaken for a bug.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Functions, Mask, Problem, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.derivatives.coded import CodedFunctions
from pyomo_snopt.derivatives.colouring import Group
from pyomo_snopt.derivatives.differences import Differencer
from pyomo_snopt.derivatives.wrapper import Wrapper
from pyomo_snopt.options import Options
from pyomo_snopt.reports.names import name_function

#: The error from which an entry is wrong.
WRONG = 1e-3
#: The error along one direction from which the cheap test warns.
SUSPICIOUS = 1e-2
#: Second opinions: a multiple of the central interval, and whether the difference is central. The
#: forward one disagrees with the others at a kink.
_OTHER_STEPS = ((0.03, True), (7.0, True), (0.01, False))
_LISTED = 20


@dataclass(frozen=True)
class Verdict:
    """What a check found: lines for the log, and INFO 51 or 52 if the solve must end."""

    lines: tuple[str, ...]
    #: The worst finding; empty if all is well.
    detail: str = ""
    info: Info | None = None


class DerivativeCheck:
    """The checks at one point."""

    def __init__(self, problem: Problem, options: Options, x: Vector) -> None:
        self._problem, self._options, self._x = problem, options, x
        self._differencer = Differencer(problem)
        fObj, fCon = problem.functions.values(x)
        gObj, gCon = problem.functions.derivatives(x)
        self._values, self._given = np.append(fCon, fObj), np.concatenate([gCon, gObj])
        self._in_objective: Mask = self._differencer.rows == problem.nnCon

    @property
    def calls(self) -> int:
        return self._differencer.calls

    def run(self) -> Verdict:
        if not np.isfinite(self._values).all() or np.isinf(self._given).any():
            return Verdict(())
        level = self._options.get("Verify level")
        return self._each_entry(level) if level > 0 else self._along_a_direction()

    def _row_name(self, row: int) -> str:
        problem = self._problem
        return "the objective" if row == problem.nnCon else name_function(problem)(problem.n + row)

    def _in_range(self, part: str) -> Mask:
        first = self._options.get(f"Start {part} check at column")
        last = self._options.get(f"Stop {part} check at column")
        numbers = self._differencer.columns + 1
        inside: Mask = (numbers >= first) & (numbers <= (np.inf if last is None else last))
        return inside

    def _each_entry(self, level: int) -> Verdict:
        wanted = np.zeros(self._given.size, dtype=bool)
        if level & 1:
            wanted |= self._in_objective & self._in_range("objective")
        if level & 2:
            wanted |= ~self._in_objective & self._in_range("constraint")
        wanted &= ~np.isnan(self._given) & self._differencer.movable
        estimates, errors = self._given.copy(), np.zeros(self._given.size)
        for group in self._differencer.groups(wanted):
            try:
                estimates[group.entries], errors[group.entries] = self._judge(group)
            except Undefined:
                wanted[group.entries] = False
        wrong = np.flatnonzero(errors > WRONG)
        checked = np.count_nonzero(wanted)
        if not wrong.size:
            return Verdict((f"{checked} derivatives were verified and seem correct.",))
        wrong = wrong[np.argsort(-errors[wrong], kind="stable")]
        findings = [self._finding(entry, estimates[entry]) for entry in wrong[:_LISTED]]
        info = Info.WRONG_CONSTRAINT_DERIVATIVES
        if self._in_objective[wrong[0]]:
            info = Info.WRONG_OBJECTIVE_DERIVATIVES
        others = f" ({wrong.size - 1} more seem wrong too)" if wrong.size > 1 else ""
        heading = f"{wrong.size} of {checked} derivatives seem wrong:"
        return Verdict((heading, *(f"  {text}" for text in findings)), findings[0] + others, info)

    def _judge(self, group: Group) -> tuple[Vector, Vector]:
        """Return the group's estimates, and the errors that differencing cannot explain."""
        given, interval = (
            self._given[group.entries],
            self._options.get("Central difference interval"),
        )
        estimate = self._differencer.estimate(self._x, self._values, group, interval, True).first
        gap = np.abs(given - estimate)
        if (gap > WRONG * (1.0 + np.abs(given))).any():
            for factor, central in _OTHER_STEPS:
                other = self._differencer.estimate(
                    self._x, self._values, group, factor * interval, central
                ).first
                gap[np.abs(other - estimate) > 0.25 * gap] = 0.0
            # A row so large that the step is lost in its rounding gives agreeing zeros.
            rows = self._differencer.rows[group.entries]
            columns = self._differencer.columns[group.entries]
            room = self._differencer.upper[columns] - self._differencer.lower[columns]
            step = np.minimum(interval * (1.0 + np.abs(self._x[columns])), room / 4)
            gap[gap * step < self._options.get("Function precision") * abs(self._values[rows])] = 0
        return estimate, gap / (1.0 + np.abs(given))

    def _finding(self, entry: int, estimate: float) -> str:
        row = self._row_name(int(self._differencer.rows[entry]))
        column = name_function(self._problem)(int(self._differencer.columns[entry]))
        return (
            f"the derivative of {row} with respect to {column} is given as "
            f"{self._given[entry]:.8g}, but differences give {estimate:.8g}"
        )

    def _along_a_direction(self) -> Verdict:
        """Test every row that has all its derivatives, with one evaluation if all is well."""
        differencer, x = self._differencer, self._x
        complete = np.ones(self._values.size, dtype=bool)
        complete[differencer.rows[np.isnan(self._given)]] = False
        complete &= np.bincount(differencer.rows, minlength=complete.size) > 0
        if not complete.any():
            return Verdict(())
        direction = (1.0 + np.abs(x)) * np.random.default_rng(0).uniform(0.5, 1.0, x.size)
        direction[differencer.upper - x < x - differencer.lower] *= -1.0
        errors = np.full(complete.size, np.inf)
        for factor in (1.0, 0.01, 100.0):
            step = factor * self._options.get("Difference interval")
            moved = np.clip(x + step * direction, differencer.lower, differencer.upper)
            terms = np.nan_to_num(self._given) * (moved - x)[differencer.columns]
            predicted = np.bincount(differencer.rows, terms, complete.size)
            size = step + np.bincount(differencer.rows, np.abs(terms), complete.size)
            noise = self._options.get("Function precision") * np.abs(self._values)
            try:
                there = differencer.probe(moved, bool(complete[-1]), bool(complete[:-1].any()))
            except Undefined:
                return Verdict(())
            gap = np.abs(there - self._values - predicted)
            errors = np.minimum(errors, np.where(complete, gap / (size + noise / SUSPICIOUS), 0.0))
            if errors.max() <= SUSPICIOUS:
                return Verdict(("A cheap test found nothing wrong with the derivatives.",))
        detail = (
            f"the derivatives of {self._row_name(int(errors.argmax()))} seem wrong; "
            "Verify level 3 will name the entry"
        )
        return Verdict((f"Warning: {detail}.",), detail)


class VerifiedFunctions(Wrapper):
    """Complete functions, which check those of the given problem when first differentiated."""

    def __init__(
        self, complete: Functions, given: Problem, options: Options, report: Callable[[str], None]
    ) -> None:
        super().__init__(complete)
        self._given, self._options, self._report = given, options, report
        self.verdict: Verdict | None = None
        self._check: DerivativeCheck | None = None

    @property
    def _own_calls(self) -> int:
        return self._check.calls if self._check else 0

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        if self.verdict is None:
            self._check = DerivativeCheck(self._given, self._options, x)
            self.verdict = self._check.run()
            for line in self.verdict.lines:
                self._report(line)
        if self.verdict.info:
            raise Stop(self.verdict.detail)
        return self._inner.derivatives(x)


def needs_verifying(problem: Problem, options: Options) -> bool:
    """Whether to check. The cheap test is only for derivatives that someone wrote by hand."""
    level = options.get("Verify level")
    return bool(level > 0 or (level == 0 and isinstance(problem.functions, CodedFunctions)))
