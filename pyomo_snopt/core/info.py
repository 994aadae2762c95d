"""SNOPT's INFO codes and their meanings."""

from enum import IntEnum


class Info(IntEnum):
    """The codes that this package produces or acts on. A native library may return others."""

    OPTIMAL = 1
    FEASIBLE_POINT = 2
    ACCURACY_NOT_REACHED = 3
    INFEASIBLE_LINEAR = 11
    INFEASIBLE_NONLINEAR = 13
    UNBOUNDED = 21
    ITERATIONS_LIMIT = 31
    MAJOR_ITERATIONS_LIMIT = 32
    TIME_LIMIT = 34
    NODE_LIMIT = 35
    CANNOT_IMPROVE = 41
    CANNOT_SATISFY = 43
    WRONG_OBJECTIVE_DERIVATIVES = 51
    WRONG_CONSTRAINT_DERIVATIVES = 52
    WRONG_DERIVATIVES = 55
    IRREGULAR_FUNCTIONS = 56
    UNDEFINED_AT_FIRST_FEASIBLE_POINT = 61
    UNDEFINED_AT_START = 62
    UNDEFINED_REGION = 63
    STOPPED_IN_FUNCTION = 71
    STOPPED_BY_MONITOR = 74
    WORKSPACE_TOO_SHORT = 81
    NEED_CHARACTER_STORAGE = 82
    NEED_INTEGER_STORAGE = 83
    NEED_REAL_STORAGE = 84
    INVALID_INPUT = 91
    BASIS_FILE_MISMATCH = 92
    SPECS_READ = 101
    JACOBIAN_ESTIMATED = 102
    MEMORY_ESTIMATED = 104
    DERIVATIVES_SEEM_RIGHT = 105
    NO_DERIVATIVES_CHECKED = 106
    SPECS_UNKNOWN_KEYWORDS = 107
    JACOBIAN_NOT_FOUND = 121


_EXITS = {
    0: "finished successfully",
    10: "the problem appears to be infeasible",
    20: "the problem appears to be unbounded",
    30: "resource limit reached",
    40: "stopped by numerical difficulties",
    50: "error in the user's functions",
    60: "the user's functions are undefined",
    70: "stopped at the user's request",
    80: "not enough storage",
    90: "invalid input",
    100: "finished successfully",
    110: "error in the MPS file",
    120: "the Jacobian's structure could not be estimated",
    130: "error in the SPECS file",
    140: "system error",
}

_MEANINGS = {
    1: "optimality conditions satisfied",
    2: "feasible point found",
    3: "requested accuracy could not be achieved",
    4: "weak minimizer of the QP",
    5: "elastic objective minimized",
    6: "elastic infeasibilities minimized",
    11: "infeasible linear constraints",
    12: "infeasible linear equalities",
    13: "nonlinear infeasibilities minimized",
    14: "linear infeasibilities minimized",
    15: "infeasible linear constraints in a QP subproblem",
    16: "infeasible nonelastic constraints",
    21: "unbounded objective",
    22: "constraint violation limit reached",
    31: "iterations limit reached",
    32: "major iterations limit reached",
    33: "the superbasics limit is too small",
    34: "time limit reached",
    35: "node limit reached",
    41: "the current point cannot be improved",
    42: "singular basis",
    43: "the general constraints cannot be satisfied",
    44: "ill-conditioned null-space basis",
    45: "no acceptable LU factors",
    51: "incorrect objective derivatives",
    52: "incorrect constraint derivatives",
    53: "the QP Hessian is indefinite",
    54: "incorrect second derivatives",
    55: "incorrect derivatives",
    56: "irregular or badly scaled functions",
    61: "undefined function at the first feasible point",
    62: "undefined function at the initial point",
    63: "no way past a region where the functions are undefined",
    71: "stopped during a function evaluation",
    72: "stopped during a constraint evaluation",
    73: "stopped during an objective evaluation",
    74: "stopped by the monitor routine",
    81: "a work array has fewer than 500 elements",
    82: "not enough character storage",
    83: "not enough integer storage",
    84: "not enough real storage",
    91: "invalid input argument",
    92: "the basis file does not fit this problem",
    93: "the QP Hessian is indefinite",
    101: "SPECS file read",
    102: "Jacobian structure estimated",
    103: "MPS file read",
    104: "memory requirements estimated",
    105: "the user's derivatives appear to be correct",
    106: "no derivatives were checked",
    107: "some SPECS keywords were not recognized",
    111: "no MPS file given",
    112: "the estimates of the problem's size are too small",
    113: "fatal error in the MPS file",
    121: "the Jacobian's structure cannot be found at this point",
    131: "the SPECS unit is outside 1 to 99",
    132: "the SPECS file has no Begin",
    133: "the SPECS file ends before End",
    134: "Endrun found before any options",
    141: "wrong number of basic variables",
    142: "error in the basis package",
    143: "the problem's dimensions are too large",
}


def exit_code(info: int) -> int:
    """Return SNOPT's EXIT, the group of ten that an INFO code belongs to."""
    return 10 * (info // 10)


def describe_exit(info: int) -> str:
    """Say what the codes in the group of `info` have in common."""
    return _EXITS.get(exit_code(info), "unknown exit")


def describe(info: int) -> str:
    """Say what an INFO code means. A code from a later SNOPT gets the meaning of its group."""
    return _MEANINGS.get(info) or f"{describe_exit(info)} (unlisted INFO {int(info)})"
