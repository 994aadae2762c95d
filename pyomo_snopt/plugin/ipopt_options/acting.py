"""Ipopt's options that act here: on SNOPT's options, on the problem, or on the verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pyomo_snopt.options import OptionError, Options
from pyomo_snopt.options.lines import strip_comment
from pyomo_snopt.plugin.arguments.request import as_switch
from pyomo_snopt.plugin.ipopt_options.acceptable import AcceptableLevel
from pyomo_snopt.plugin.ipopt_options.restatement import Restatement

_FEASIBILITY, _OPTIMALITY = "Major feasibility tolerance", "Major optimality tolerance"
_DEFAULT_TOL = 1e-8
_INFINITY = 1e19
_FIRST_LEVEL_WITH_ITERATIONS = 5

_RENAMED = {
    "constr_viol_tol": _FEASIBILITY,
    "diverging_iterates_tol": "Unbounded step size",
    "limited_memory_max_history": "Hessian updates",
    "max_iter": "Major iterations limit",
    "max_wall_time": "Time limit",
    "timelimit": "Time limit",
    "tol": _OPTIMALITY,
}

#: The option line for each word. "exact" is Ipopt's default and sets nothing, since ours is exact
#: wherever that is possible.
_WORDS: dict[str, dict[str, str | None]] = {
    "derivative_test": {
        "none": "Verify level -1",
        "first-order": "Verify level 3",
        "second-order": "Verify level 3",
        "only-second-order": None,
    },
    "hessian_approximation": {"exact": None, "limited-memory": "Hessian limited memory"},
    "nlp_scaling_method": {
        "none": "Scale option 0",
        "user-scaling": "Scale option 2",
        "gradient-based": "Scale option 2",
        "equilibration-based": "Scale option 2",
    },
}

_RESTATING = {entry.name for entry in fields(Restatement)}
_ACCEPTABLE = {entry.name for entry in fields(AcceptableLevel)}
_SWITCHES = {
    "file_append",
    "honor_original_bounds",
    "ignore_constraint_scaling",
    "ignore_variable_scaling",
}
_OF_ANY_SIGN = {"obj_scaling_factor", "nlp_lower_bound_inf", "nlp_upper_bound_inf", "print_level"}
#: The other tolerances only tighten these, or loosen them after a failure; at 0 they do neither.
_ABOVE_ZERO = {
    "constr_viol_tol",
    "diverging_iterates_tol",
    "obj_scaling_factor",
    "tol",
}
_OTHERS = {"compl_inf_tol", "dual_inf_tol", "max_cpu_time", "mu_target"}

NAMES = frozenset(
    {*_RENAMED, *_WORDS, *_RESTATING, *_ACCEPTABLE, *_SWITCHES, *_OF_ANY_SIGN, *_OTHERS}
)
#: The first release ignored these whatever their value, so under its name a bad one is no error.
ONCE_IGNORED = {*_RESTATING, *_ACCEPTABLE, "compl_inf_tol", "dual_inf_tol", "mu_target"} - {
    *_RENAMED,
    "nlp_upper_bound_inf",
    "ignore_constraint_scaling",
    "ignore_variable_scaling",
}


@dataclass
class IpoptOptions:
    #: The numbers, switches and words that were given.
    given: dict[str, Any] = field(default_factory=dict)
    restatement: Restatement = field(default_factory=Restatement)
    acceptable: AcceptableLevel | None = None
    #: How far a steep row may be scaled down before `constr_viol_tol` is what limits it.
    least_row_factor: float = 1.0
    #: Set by the solve.
    ran_out_of_processor_time: bool = False

    @property
    def silent(self) -> bool:
        return bool(self.given.get("print_level", 1) <= 0)

    @property
    def appends(self) -> bool:
        return bool(self.given.get("file_append"))

    @property
    def processor_seconds(self) -> float:
        """The limit on processor time; 0 for none."""
        return float(self.given.get("max_cpu_time", 0))

    def set(self, name: str, key: str, value: Any, options: Options) -> None:
        """Take one of NAMES, which the user wrote as `key`. None leaves it at its default."""
        if value is None:
            return
        try:
            if name in _WORDS:
                self.given[name] = str(value).lower()
                _set_word(name, self.given[name], options)
            else:
                self.given[name] = _checked(name, value)
            if name == "limited_memory_max_history":  # Ipopt allows 0, and SNOPT keeps one pair.
                options.set(_RENAMED[name], self.given[name] or 1)
            elif name in _RENAMED:
                options.set(_RENAMED[name], self.given[name])
            elif name == "print_level":
                has_iterations = self.given[name] >= _FIRST_LEVEL_WITH_ITERATIONS
                options.set("Major print level", int(has_iterations))
        except (TypeError, ValueError) as error:
            raise OptionError(f"option {key}={value!r}: {error}") from None

    def finish(self, options: Options, as_ipopt: bool) -> list[str]:
        """Apply what depends on several options, and Ipopt's defaults; return any warnings."""
        given = self.given
        if as_ipopt and not options.is_set(_OPTIMALITY):
            self.set("tol", "tol", _DEFAULT_TOL, options)
        # Ipopt's tol also bounds the violation, but a loose one does not loosen that bound.
        if not options.is_set(_FEASIBILITY) or (as_ipopt and "constr_viol_tol" in given):
            _tighten(options, _FEASIBILITY, given.get("tol"))
        _tighten(options, _OPTIMALITY, given.get("dual_inf_tol"), given.get("compl_inf_tol"))
        self.restatement = Restatement(**{name: given[name] for name in _RESTATING & set(given)})
        self._keep_large_bounds(options, as_ipopt)
        if as_ipopt and given.get("nlp_scaling_method", "gradient-based") == "gradient-based":
            self.least_row_factor = options.get(_FEASIBILITY) / self.restatement.constr_viol_tol
        if as_ipopt or _ACCEPTABLE & set(given):
            levels = {name: given[name] for name in _ACCEPTABLE & set(given)}
            self.acceptable = AcceptableLevel(**levels)
        if given.get("mu_target", 0) <= options.get(_OPTIMALITY):
            return []
        return [
            f"The option mu_target={given['mu_target']:g} asks for a point on Ipopt's central "
            "path. It is ignored, and the solve goes on to the solution."
        ]

    def _keep_large_bounds(self, options: Options, as_ipopt: bool) -> None:
        """Ipopt has an infinity for each side. SNOPT's one must not undercut either."""
        infinite, restatement = options.get("Infinite bound"), self.restatement
        default = _INFINITY if as_ipopt and not options.is_set("Infinite bound") else infinite
        lower = restatement.nlp_lower_bound_inf = self.given.get("nlp_lower_bound_inf", -default)
        upper = restatement.nlp_upper_bound_inf = self.given.get("nlp_upper_bound_inf", default)
        if max(-lower, upper) > infinite:
            options.set("Infinite bound", max(-lower, upper))


def _set_word(name: str, word: str, options: Options) -> None:
    if word not in _WORDS[name]:
        raise ValueError(f"it must be one of {', '.join(_WORDS[name])}")
    if line := _WORDS[name][word]:
        options.set(line)


def _checked(name: str, value: Any) -> float | int | bool:
    """Refuse what Ipopt refuses, where SNOPT's keyword would fall back on its default."""
    if name in _SWITCHES:
        return as_switch(name, value)
    if name == "print_level" and isinstance(value, bool | np.bool_):
        return int(value)
    try:
        number = float(
            strip_comment(value).lower().replace("d", "e") if isinstance(value, str) else value
        )
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number) or isinstance(value, bool):
        raise ValueError("it must be a number")
    if number < 0 and name not in _OF_ANY_SIGN:
        raise ValueError("it must not be negative")
    if number == 0 and name in _ABOVE_ZERO:
        raise ValueError("it must not be 0")
    if math.isinf(number) and name.endswith(("_factor", "acceptable_iter")):
        raise ValueError("it must be finite")
    return int(number) if name == "acceptable_iter" else number


def _tighten(options: Options, keyword: str, *limits: float | None) -> None:
    for limit in limits:
        if limit and limit < options.get(keyword):
            options.set(keyword, limit)
