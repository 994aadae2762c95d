"""Every option: its spellings, type, range, default and reach. docs/options.md is built from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Literal, TypeAlias

from pyomo_snopt.core.settings import Settings

Value: TypeAlias = int | float | str
Kind: TypeAlias = Literal["integer", "real", "word", "file", "text"]


class Reach(Enum):
    """Who acts on an option."""

    #: The Python engine, and a native library, which is sent the option.
    SOLVER = "solver"
    #: This package, whichever backend runs; a native library is not sent the option.
    PACKAGE = "package"
    #: Only SNOPT's own insides: a native library is sent the option.
    SNOPT = "snopt"
    #: Nobody. It is accepted because SPECS files and scripts in use hold it.
    NOBODY = "nobody"


@dataclass(frozen=True, eq=False)
class Option:
    """One option. A default of None means that the problem or a call's arguments decide."""

    keyword: str
    kind: Kind
    default: Value | None
    meaning: str = ""
    synonyms: tuple[str, ...] = ()
    #: Phrases that carry their own value, such as "Verify gradients".
    phrases: Mapping[str, Value] = field(default_factory=dict)
    #: The values of a word option.
    choices: tuple[str, ...] = ()
    low: float = 0
    high: float = math.inf
    #: `low` itself is out of range.
    above_low: bool = False
    #: The field of the engine's Settings that takes the value as it is.
    setting: str | None = None
    reach: Reach = Reach.SOLVER

    @property
    def acts(self) -> bool:
        """Whether the option has an effect when the Python engine runs."""
        return self.reach in (Reach.SOLVER, Reach.PACKAGE)

    @property
    def allowed(self) -> str:
        """The values that the option takes, in words."""
        if self.kind == "word":
            return ", ".join(self.choices[:-1]) + " or " + self.choices[-1]
        if self.kind in ("file", "text"):
            return "a path or a unit number" if self.kind == "file" else "a name"
        noun = "an integer" if self.kind == "integer" else "a number"
        if self.low == -math.inf:
            return noun
        if self.high == math.inf:
            return f"{noun} {'>' if self.above_low else '>='} {self.low:g}"
        if self.above_low:
            return f"{noun} > {self.low:g} and <= {self.high:g}"
        return f"{noun} from {self.low:g} to {self.high:g}"


def _integer(keyword: str, default: int | None, meaning: str = "", **more: Any) -> Option:
    return Option(keyword, "integer", default, meaning, **more)


def _real(keyword: str, default: float | None, meaning: str = "", **more: Any) -> Option:
    return Option(keyword, "real", default, meaning, **more)


def _word(keyword: str, default: str | None, meaning: str = "", **more: Any) -> Option:
    return Option(keyword, "word", default, meaning, **{"choices": ("Yes", "No"), **more})


def _file(keyword: str, meaning: str, **more: Any) -> Option:
    return Option(keyword, "file", 0, meaning, reach=Reach.PACKAGE, **more)


def _engine(keyword: str, meaning: str, *synonyms: str, **more: Any) -> Option:
    """An option that is the field of Settings with the same name, and has that field's default."""
    setting = keyword.lower().replace(" ", "_")
    default = getattr(Settings, setting)
    kind: Kind = "integer" if isinstance(default, int) else "real"
    more.setdefault("above_low", kind == "real")
    return Option(keyword, kind, default, meaning, synonyms, setting=setting, **more)


def _with_reach(reach: Reach, *options: Option) -> tuple[Option, ...]:
    return tuple(replace(option, reach=reach) for option in options)


_PROBLEM = _with_reach(
    Reach.PACKAGE,
    _word(
        "Sense",
        None,
        "Overrides the problem's sense. `Feasible point` ignores the objective and ends with "
        "INFO 2.",
        choices=("Minimize", "Maximize", "Feasible point"),
        synonyms=("Problem Type",),
        phrases={
            **dict.fromkeys(("Minimize", "Minimise", "Min"), "Minimize"),
            **dict.fromkeys(("Maximize", "Maximise", "Max"), "Maximize"),
            "Feasible point": "Feasible point",
        },
    ),
    _integer(
        "Objective row",
        None,
        "Overrides `ObjRow` of `snopta`. It counts from 1, as in SNOPT; 0 means no objective.",
    ),
    _word(
        "Start",
        None,
        "Overrides the kind of start that the call asks for.",
        choices=("Cold", "Warm", "Hot"),
        phrases={"Cold start": "Cold", "Warm start": "Warm", "Hot start": "Hot"},
    ),
) + (
    _real(
        "Infinite bound",
        1e20,
        "A bound of this size or more is no bound, unless both bounds are, with the same sign.",
        synonyms=("Infinite bound size",),
        above_low=True,
    ),
)

_TOLERANCES = (
    _engine(
        "Major feasibility tolerance", "Violation allowed in the nonlinear rows.", "Row tolerance"
    ),
    _engine("Major optimality tolerance", "Error allowed in the optimality conditions."),
    _engine(
        "Minor feasibility tolerance",
        "Violation allowed in the linear rows.",
        "Feasibility tolerance",
    ),
    _engine("Major iterations limit", "Ends the solve with INFO 32.", "Major iteration limit"),
    _engine("Minor iterations limit", "Iterations for one QP subproblem.", "Minor iteration limit"),
    _engine(
        "Iterations limit",
        "Minor iterations in all; ends the solve with INFO 31.",
        "Iterations",
        "Iteration limit",
    ),
    _real(
        "Time limit",
        0.0,
        "Seconds; ends the solve with INFO 34. 0 means no limit.",
        synonyms=("Time",),
    ),
    _engine(
        "Unbounded objective",
        "An objective of this size ends the solve with INFO 21.",
        "Unbounded objective value",
    ),
    _engine("Unbounded step size", "A step of this size ends the solve with INFO 21."),
)

_METHOD = (
    _word(
        "Factorization",
        "automatic",
        "How the engine factors its linear systems. `supernodal` needs the extra `large`.",
        choices=("automatic", "dense", "simplicial", "supernodal"),
        setting="factorization",
        reach=Reach.PACKAGE,
    ),
    _word(
        "Hessian",
        None,
        "`exact` is the default where second derivatives exist. Elsewhere it is `partitioned`, "
        "also called `quasi-Newton`: a small matrix is learned for each row or term. "
        "`full memory` and `limited memory` are BFGS on the whole Lagrangian.",
        choices=("exact", "quasi-Newton", "partitioned", "full memory", "limited memory"),
    ),
    _engine("Hessian updates", "Pairs of vectors that limited-memory BFGS keeps.", low=1),
    _engine("Hessian frequency", "BFGS updates between resets.", low=1),
    _integer(
        "Hessian flush",
        Settings.hessian_frequency,
        "The same; the smaller of the two applies.",
        low=1,
    ),
    _engine("Major step limit", "Caps the first trial step, relative to the size of x."),
    _engine("Elastic weight", "Price of violating a nonlinear row in elastic mode."),
    _engine("Violation limit", "Caps the growth of the nonlinear rows' violation."),
    _integer(
        "Scale option",
        2 if Settings.scale else 0,
        "0 turns automatic scaling off; 1 and 2 turn it on.",
        high=2,
        phrases={
            "Scale No": 0,
            "Scale Yes": 2,
            "Scale linear variables": 1,
            "Scale nonlinear variables": 2,
            "Scale all variables": 2,
        },
    ),
)

_SEARCH = _with_reach(
    Reach.PACKAGE,
    _integer("Multistart", 1, "Solves from so many starts, of which yours is the first.", low=1),
    _integer("Random seed", 0, "Chooses the other starts."),
    _word("Relax integers", "No", "Treats integer variables as continuous."),
    _real("Relative gap", 1e-4, "Ends branch and bound when the bound is this near the objective."),
    _integer("Node limit", 1_000_000, "Ends branch and bound with INFO 35.", low=1),
)

_DERIVATIVES = (
    *_with_reach(
        Reach.PACKAGE,
        _integer(
            "Derivative level",
            None,
            "What `snoptb` and `snoptc` callbacks promise in full: 0 nothing, 1 `gObj`, "
            "2 `gCon`, 3 both. By default, whatever is missing is estimated.",
            high=3,
        ),
        _integer(
            "Derivative option",
            None,
            "The same for `snopta`: 1 promises all of `G`, 0 nothing.",
            high=1,
        ),
    ),
    _word(
        "Linesearch",
        "Derivative",
        "`Nonderivative` asks callbacks for values alone at trial points, which pays when "
        "derivatives are dear.",
        choices=("Derivative", "Nonderivative"),
        phrases={
            "Derivative linesearch": "Derivative",
            "Nonderivative linesearch": "Nonderivative",
            "Derivative line search": "Derivative",
            "Nonderivative line search": "Nonderivative",
        },
    ),
    _engine("Function precision", "Relative noise in the functions' values.", high=1),
    _real(
        "Difference interval",
        None,
        "Relative step of forward differences; by default the square root of Function precision.",
        above_low=True,
    ),
    _real(
        "Central difference interval",
        None,
        "Relative step of central differences; by default the cube root of Function precision.",
        above_low=True,
    ),
    _integer(
        "Verify level",
        0,
        "Checks derivatives at the first point: -1 not at all, 0 cheaply and with a warning "
        "only, 1 each objective entry (INFO 51), 2 each constraint entry (INFO 52), 3 both.",
        low=-1,
        high=3,
        phrases={
            "Verify": 3,
            "Verify Yes": 3,
            "Verify gradients": 3,
            "Verify objective gradients": 1,
            "Verify constraint gradients": 2,
            "Verify No": 0,
        },
    ),
    *(
        _integer(
            f"{end} {part} check at column",
            default,
            f"{which} column, counted from 1, whose {part} derivatives are verified.",
            synonyms=(f"{end} {part} check at variable",),
        )
        for part in ("objective", "constraint")
        for end, which, default in (("Start", "First", 1), ("Stop", "Last", None))
    ),
)

_OUTPUT = (
    _file("Print file", "Replaces the print file: a path, 0 for none or 6 for the screen."),
    _file("Summary file", "Replaces the summary file likewise."),
    *(
        _integer(
            key,
            None,
            f"pyOptSparse's unit for the {file}: 0 or less for none, 6 for the screen, whatever "
            f"`{file.capitalize()}` says. Other units change nothing.",
            low=-math.inf,
            reach=Reach.PACKAGE,
        )
        for key, file in (("iPrint", "print file"), ("iSumm", "summary file"))
    ),
    _integer("Major print level", 1, "0 drops the iteration log and the list of parameters."),
    _word(
        "Solution",
        "Yes",
        "Whether the print file lists the solution.",
        choices=("Yes", "No", "If optimal"),
        phrases={"Solution print Yes": "Yes", "Solution print No": "No"},
    ),
    _word(
        "Suppress parameters",
        "No",
        "Drops the list of parameters from the print file.",
        phrases={"Suppress parameters": "Yes", "Suppress options listing": "Yes"},
    ),
    _integer("Timing level", 3, "0 drops the times from the print file.", synonyms=("Timing",)),
    _file("Solution file", "Gets the solution listing, with more digits."),
)

_BASIS_FILES = (
    _file("New basis file", "Gets the states and values, at the end and during the solve."),
    _file("Backup basis file", "Gets a second copy of each New basis file."),
    _integer(
        "Save frequency",
        100,
        "Minor iterations between saves of the New basis file.",
        low=1,
        reach=Reach.PACKAGE,
    ),
    _file("Old basis file", "Starts from a New basis file."),
    _file("Punch file", "Gets the final basis by name, in MPS style."),
    _file("Insert file", "Starts from a Punch file."),
    _file("Dump file", "Gets the final state and value of each variable and row by name."),
    _file("Load file", "Starts from a Dump file."),
)

_SNOPT_ONLY = _with_reach(
    Reach.SNOPT,
    _real("Minor optimality tolerance", 1e-6, synonyms=("Optimality tolerance",), above_low=True),
    _real("Minor phase1", None, synonyms=("Minor phase1 tolerance",)),
    _integer("Superbasics limit", None, synonyms=("Superbasics",)),
    _integer("New superbasics limit", 99),
    _integer(
        "Reduced Hessian dimension", None, synonyms=("Hessian dimension", "Reduced Hessian limit")
    ),
    _word("QPSolver", "Cholesky", choices=("Cholesky", "CG", "QN"), synonyms=("QP solver",)),
    _real("CG tolerance", 1e-2),
    _integer("CG iterations", 100),
    _integer("CG preconditioning", 0),
    _real("Subspace tolerance", 0.1, high=1),
    _real("Linesearch tolerance", 0.9, synonyms=("Line search tolerance",), high=1),
    _real("Penalty parameter", 0.0),
    _real("Elastic weightmax", None),
    _integer("Elastic mode", None, phrases={"Elastic mode No": 0, "Elastic mode Yes": 1}),
    _integer("Elastic objective", None),
    _integer("Proximal point method", 1, high=2),
    _integer("Proximal iterations limit", None),
    _real("Scale tolerance", 0.9, high=1),
    _word("Scale print", "No", phrases={"Scale print": "Yes"}),
    _integer("Crash option", 3, high=3),
    _real("Crash tolerance", 0.1, high=1),
    _integer(
        "Partial price", 1, synonyms=("Partial pricing", "LP partial price", "QP partial price")
    ),
    _real("Pivot tolerance", 3.25e-11),
    _integer("Check frequency", 60),
    _integer("Expand frequency", 10000),
    _integer("Factorization frequency", 50, synonyms=("Factorisation frequency",)),
    _real("LU factor tolerance", 3.99, low=1),
    _real("LU update tolerance", 3.99, low=1),
    _real("LU singularity tolerance", 3.25e-11),
    _real("LU swap tolerance", 1.22e-4),
    _real("LU density tolerance", None),
    _word(
        "LU pivoting",
        "partial",
        choices=("partial", "rook", "complete", "diagonal"),
        phrases={
            f"LU {rule} pivoting": rule for rule in ("partial", "rook", "complete", "diagonal")
        },
    ),
    _integer("Minor print level", 1, synonyms=("Print level",)),
    _integer("Print frequency", 100, synonyms=("Log frequency",)),
    _integer("Summary frequency", 100),
    _word("System information", "No"),
    _integer("Debug level", 0),
    _integer("Linesearch debug", None),
    _word("Sticky parameters", "No"),
)

_NO_EFFECT = _with_reach(
    Reach.NOBODY,
    *(
        _integer(f"{owner} {kind} workspace", None)
        for owner in ("Total", "User")
        for kind in ("character", "integer", "real")
    ),
    _integer("Problem number", 0, synonyms=("Problem",), low=-math.inf),
    _integer("Call status", None, low=-math.inf),
    _integer("Nonlinear constraints", None),
    _integer("Nonlinear variables", None, synonyms=("Nonlinear vars",)),
    _integer("Nonlinear objective variables", None, synonyms=("Nonlinear objective vars",)),
    _integer("Nonlinear Jacobian variables", None, synonyms=("Nonlinear Jacobian vars",)),
    _word("Jacobian", None, choices=("Dense", "Sparse")),
    *(Option(name, "text", None) for name in ("Objective", "RHS", "Ranges", "Bounds")),
    _integer("Rows", None),
    _integer("Columns", None),
    _integer("Elements", None, synonyms=("Coefficients",)),
    _file("MPS file", ""),
    _real("Lower bound", None, low=-math.inf),
    _real("Upper bound", None, low=-math.inf),
    # The keys of AMPL's driver, which scripts written for SolverFactory("snopt") pass.
    *(
        _integer(key, None)
        for key in ("outlev", "objno", "ftimes", "meminc", "maxfwd", "qpcheck", "wantsol")
    ),
    _word("version", "No", phrases={"version": "Yes"}),
)

#: Not an option with a value: setting it clears all the others.
DEFAULTS = _word("Defaults", "No", phrases={"Defaults": "Yes"}, reach=Reach.PACKAGE)

SECTIONS: dict[str, tuple[Option, ...]] = {
    "The problem": _PROBLEM,
    "Tolerances and limits": _TOLERANCES,
    "The method": _METHOD,
    "Search, for Pyomo models only": _SEARCH,
    "Derivatives": _DERIVATIVES,
    "Output": _OUTPUT,
    "Basis files": _BASIS_FILES,
    "Options for SNOPT's own insides": _SNOPT_ONLY,
    "Options without effect": _NO_EFFECT,
}

OPTIONS: dict[str, Option] = {
    option.keyword: option for section in SECTIONS.values() for option in section
}
