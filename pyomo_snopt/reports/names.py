"""Names for the columns and rows of a Problem."""

from __future__ import annotations

from collections.abc import Callable

from pyomo_snopt.core.problem import Problem

#: The width of a name in SNOPT's files.
NAME_WIDTH = 8


def generated_name(j: int, n: int) -> str:
    """Return SNOPT's name for column j, or row j - n, of a problem that has no names."""
    return f"x{j + 1:7d}" if j < n else f"r{j - n + 1:7d}"


def name_function(problem: Problem) -> Callable[[int], str]:
    """Return what names column j, or row j - n, in messages and listings."""
    return problem.name_of or (lambda j: generated_name(j, problem.n).replace(" ", ""))


def short_names(problem: Problem) -> list[str]:
    """Return the problem's names if they all fit SNOPT's files and differ, else generated ones."""
    n, total = problem.n, problem.n + problem.m
    if problem.name_of:
        names = [problem.name_of(j).strip() for j in range(total)]
        fit = all(0 < len(name) <= NAME_WIDTH and is_plain(name) for name in names)
        if fit and len({name.replace(" ", "") for name in names}) == total:
            return names
    return [generated_name(j, n) for j in range(total)]


def short_title(problem: Problem) -> str:
    """Return the problem's name as it fits the header of a file."""
    return "".join(c if is_plain(c) else "?" for c in problem.name.strip()[:NAME_WIDTH]).strip()


def is_plain(text: str) -> bool:
    """Whether each character takes one column in any encoding."""
    return text.isascii() and text.isprintable()
