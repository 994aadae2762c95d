"""Options as Pyomo scripts write them (SNOPT's, Ipopt's and AMPL's) in SNOPT's own keywords."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo_snopt.options import OptionError, Options, UnknownOption
from pyomo_snopt.plugin.request import OWN_KEYWORDS, Request

_RENAMED = {
    "constr_viol_tol": "Major feasibility tolerance",
    "diverging_iterates_tol": "Unbounded step size",
    "limited_memory_max_history": "Hessian updates",
    "max_cpu_time": "Time limit",
    "max_iter": "Major iterations limit",
    "max_wall_time": "Time limit",
    "nlp_upper_bound_inf": "Infinite bound",
    "timelimit": "Time limit",
}

#: Ipopt's options that take a word, with the option line for each word. "exact" is Ipopt's
#: default and sets nothing, since ours is exact wherever that is possible.
_WORDS: dict[str, dict[str, str | None]] = {
    "derivative_test": {
        "none": "Verify level -1",
        "first-order": "Verify level 3",
        "second-order": "Verify level 3",
    },
    "hessian_approximation": {"exact": None, "limited-memory": "Hessian limited memory"},
    "nlp_scaling_method": {
        "none": "Scale option 0",
        "user-scaling": "Scale option 2",
        "gradient-based": "Scale option 2",
        "equilibration-based": "Scale option 2",
    },
}

#: Ipopt's options that tune its interior method or its linear solver.
_WITHOUT_COUNTERPART = frozenset(
    """
    accept_after_max_steps accept_every_trial_step alpha_for_y alpha_for_y_tol barrier_tol_factor
    check_derivatives_for_naninf compl_inf_tol constr_mult_init_max corrector_type
    dependency_detection_with_rhs dependency_detector dual_inf_tol fast_step_computation
    file_print_level fixed_variable_treatment grad_f_constant halt_on_ampl_error hessian_constant
    honor_original_bounds hsllib inf_pr_output jac_c_constant jac_d_constant kappa_d kappa_sigma
    line_search_method max_refinement_steps max_resto_iter max_soc mehrotra_algorithm
    min_refinement_steps neg_curv_test_reg neg_curv_test_tol nlp_lower_bound_inf
    obj_scaling_factor option_file_name recalc_y recalc_y_feas_tol
    required_infeasibility_reduction sb start_with_resto tau_min timing_statistics tiny_step_tol
    """.split()  # noqa: SIM905
)
_PREFIXES_WITHOUT_COUNTERPART = tuple(
    """
    acceptable_ adaptive_mu_ bound_ derivative_test_ expect_infeasible_ jacobian_regularization_
    least_square_init_ limited_memory_ linear_scaling_ linear_solver linear_system_ ma27_ ma57_
    ma77_ ma86_ ma97_ mu_ mumps_ nlp_scaling_ pardiso print_frequency_ print_info_ print_options_
    print_timing_ print_user_ resto slack_bound_ spral_ warm_start_bound_ warm_start_mult_
    warm_start_slack_ watchdog_
    """.split()  # noqa: SIM905
)

_FIRST_IPOPT_LEVEL_WITH_ITERATIONS = 5


@dataclass
class Translation:
    options: Options = field(default_factory=Options)
    #: Ipopt's options that were accepted and have no effect.
    ignored: list[str] = field(default_factory=list)
    #: From 3 up, AMPL's outlev turns the log into a print file; 4 adds the solution.
    outlev: int | None = None
    #: Ipopt's print_level 0 silences the log.
    silent: bool = False
    #: Ipopt's tol.
    tol: float | None = None

    def warnings(self) -> list[str]:
        if not self.ignored:
            return []
        return [f"These options of Ipopt's have no effect on snopt: {', '.join(self.ignored)}."]


def translate(request: Request) -> Translation:
    """Return the request's SPECS file with its options laid over it."""
    translation = Translation()
    if request.specs is not None:
        translation.options.read_specs(request.specs)
    latest: dict[str, tuple[str, Any]] = {}
    for key, value in request.options:
        # Pyomo's Ipopt interface sends options with the prefix OF_ through an option file.
        name = key.strip().removeprefix("OF_").lower()
        latest.pop(name, None)
        latest[name] = key, value
    for name, (key, value) in latest.items():
        _set(translation, key, name, value)
    # Ipopt's tol also bounds the violation, but a loose one does not loosen that bound.
    options, feasibility = translation.options, "Major feasibility tolerance"
    tol = translation.tol
    if tol is not None and not options.is_set(feasibility) and tol < options.get(feasibility):
        options.set(feasibility, tol)
    return translation


def _set(translation: Translation, key: str, name: str, value: Any) -> None:
    if name in _RENAMED or name in _WORDS or name in _SPECIAL:
        if value is not None:
            _set_foreign(translation, key, name, value)
    elif name in _WITHOUT_COUNTERPART or name.startswith(_PREFIXES_WITHOUT_COUNTERPART):
        translation.ignored.append(key)
    else:
        _set_snopts(translation.options, key, value)


def _set_snopts(options: Options, key: str, value: Any) -> None:
    try:
        options.set(key, value)
    except UnknownOption:
        others = [*_RENAMED, *_WORDS, *_SPECIAL, *OWN_KEYWORDS]
        if near := difflib.get_close_matches(key.lower(), others, n=1, cutoff=0.8):
            raise UnknownOption(f"unknown option {key!r}; did you mean {near[0]!r}?") from None
        raise


def _set_foreign(translation: Translation, key: str, name: str, value: Any) -> None:
    try:
        if name in _RENAMED:
            translation.options.set(_RENAMED[name], value)
        elif name in _SPECIAL:
            _SPECIAL[name](translation, value)
        elif str(value).lower() not in _WORDS[name]:
            raise ValueError(f"it must be one of {', '.join(_WORDS[name])}")
        elif line := _WORDS[name][str(value).lower()]:
            translation.options.set(line)
    except (TypeError, ValueError) as error:
        raise OptionError(f"option {key}={value!r}: {error}") from None


def _set_tol(translation: Translation, value: Any) -> None:
    translation.options.set("Major optimality tolerance", value)
    translation.tol = translation.options.get("Major optimality tolerance")


def _set_print_level(translation: Translation, value: Any) -> None:
    level = int(value)
    translation.silent = level <= 0
    translation.options.set("Major print level", int(level >= _FIRST_IPOPT_LEVEL_WITH_ITERATIONS))


def _set_outlev(translation: Translation, value: Any) -> None:
    translation.outlev = int(value)
    if translation.outlev >= 3:
        translation.options.set("Solution", "Yes" if translation.outlev >= 4 else "No")


_SPECIAL: dict[str, Callable[[Translation, Any], None]] = {
    "outlev": _set_outlev,
    "print_level": _set_print_level,
    "tol": _set_tol,
}
