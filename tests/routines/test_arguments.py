"""Bad input is refused, by name, before any callback."""

import io

import numpy as np
import pytest
from scipy import sparse

from pyomo_snopt import Snopt
from tests.routines.problems import INF, MIXED, solve

NAN = np.nan
NO_TRIPLES = {"indA": None, "locA": None}


def never(x):
    pytest.fail("a callback was reached")


@pytest.fixture
def sn():
    return Snopt(backend="python")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [0, NAN, 0, 0]}, r"x\[1\] is nan"),
        ({"x": [0, 0, INF, 0]}, r"x\[2\] is inf"),
        ({"x": []}, "x is empty"),
        ({"x": np.ones((2, 2))}, r"x must be a vector.*\(2, 2\)"),
        ({"x": ["1", "2", "3", "4"]}, "x must hold real numbers"),
        ({"x": [1j, 0, 0, 0]}, "x must hold real numbers"),
        ({"x": [[1, 2], [3]]}, "x must hold real numbers"),
        ({"xlow": [0, 0]}, "xlow has 2 entries, but needs n = 4"),
        ({"xlow": [0, None, 0, 0]}, r"xlow\[1\] is nan.*-inf means no bound"),
        ({"xlow": [0, 0, 3, 0], "xupp": 2}, r"xlow\[2\] = 3.0 is above xupp\[2\] = 2.0"),
        ({"xlow": [0, 1e20, 0, 0]}, r"xlow\[1\] is 1e\+20, but no value can meet"),
        ({"Fupp": [0, -INF, 0, 0]}, r"Fupp\[1\] is -inf"),
        ({"Fupp": [0, 0, 0]}, "Fupp has 3 entries, but needs nF = 4"),
        ({"Flow": [1, 1, 1, 1]}, r"Flow\[0\] = 1.0 is above Fupp\[0\]"),
        ({"nF": 0}, "nF is 0"),
        ({"ObjRow": 4}, "ObjRow is 4, but must be from 0 to 3"),
        ({"ObjRow": -1}, "ObjRow is -1.*None means no objective"),
        ({"ObjRow": 1.0}, "ObjRow must be an integer"),
        ({"ObjAdd": NAN}, "ObjAdd must be a finite number"),
        ({"A": np.ones((3, 4))}, r"A has shape \(3, 4\)"),
        ({"A": np.diag([1, NAN, 1, 1])}, r"A\[1, 1\] is nan"),
        ({"A": [1, 2]}, "A must be a matrix, or come with its indices"),
        ({"A": [1], "iAfun": [0]}, "iAfun, jAvar and A go together"),
        ({"A": [1, 2], "iAfun": [0], "jAvar": [0, 1]}, r"iAfun has 1 entries.*len\(A\) = 2"),
        ({"A": [1, 2], "iAfun": [0, 0], "jAvar": [1, 1]}, "iAfun and jAvar give row 0, column 1"),
        ({"iGfun": [1, 4], "jGvar": [0, 0]}, r"iGfun\[1\] is 4.*indices count from 0"),
        ({"iGfun": [0], "jGvar": [-1]}, r"jGvar\[0\] is -1, but must be from 0 to 3"),
        ({"iGfun": [0.5], "jGvar": [0]}, r"iGfun\[0\] is 0.5, but must be an integer"),
        ({"iGfun": [0, 1, 0], "jGvar": [2, 2, 2]}, "twice, as entries 0 and 2"),
        ({"jGvar": None}, "iGfun and jGvar go together"),
        ({"jacobian": np.eye(4)}, "jacobian must be what snjac returned"),
        ({"Start": "Lukewarm"}, "Start must be"),
        ({"Start": 1}, "no Old basis file"),
        ({"xstate": [0, 0, 6, 0]}, r"xstate\[2\] is 6"),
        ({"Fstate": [0]}, "Fstate has 1 entries"),
        ({"Fmul": [0, 0, NAN, 0]}, r"Fmul\[2\] is nan"),
        ({"xnames": ["a"]}, "xnames has 1 entries"),
        ({"Fnames": [1, 2, 3, 4]}, "Fnames must hold strings"),
        ({"Prob": 7}, "Prob must be a string"),
        ({"usrfun": None}, "usrfun must be a function"),
        ({"usrfun": lambda Status, n, x: 0}, "usrfun must take x first"),
        ({"snSTOP": True}, "snSTOP must be a function"),
    ],
)
def test_snopta(sn, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(sn, "snopta", MIXED, **{"usrfun": never, **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [0] * 5}, r"x has 5 entries, but needs n = 4 or n \+ m = 8"),
        ({"x": [[1, 2], [3]]}, "x must hold real numbers"),
        ({"bu": [9] * 4}, r"bu has 4 entries, but needs n \+ m = 8"),
        ({"bl": [0] * 4}, r"bl has 4 entries"),
        ({"bl": [5] * 8}, r"bl\[4\] = 5.0 is above bu\[4\] = 0.0"),
        ({"nnCon": 5}, "nnCon is 5, but must be from 0 to 4"),
        ({"nnJac": 0}, "both or neither"),
        ({"nnObj": 5}, "nnObj is 5"),
        ({"iObj": 1}, "iObj is 1, but must be from 2 to 3"),
        ({"locA": [1, 3, 5, 6, 9]}, r"locA\[4\] is 9.*count from 0"),
        ({"locA": [0, 4, 2, 5, 8]}, "locA must rise"),
        ({"indA": [0, 3, 0, 1, 2, 0, 2, 4]}, r"indA\[7\] is 4"),
        ({"indA": [0, 0, 0, 1, 2, 0, 2, 3]}, "row 0, column 0 twice"),
        ({"indA": None}, "Acol, indA and locA go together"),
        ({"Acol": [NAN] * 8}, r"Acol\[0\] is nan"),
        ({"Acol": sparse.identity(4), "m": 3, **NO_TRIPLES}, r"Acol has shape \(4, 4\)"),
        ({"Acol": None, "m": 4, **NO_TRIPLES}, "without Acol"),
        ({"hs": [0, 0, 0, -1]}, r"hs\[3\] is -1"),
        ({"pi": [0]}, "pi has 1 entries, but needs nnCon = 2 or m = 4"),
        ({"Names": ["a"] * 4}, "Names has 4 entries"),
    ],
)
@pytest.mark.parametrize("routine", ["snoptb", "snoptc"])
def test_snoptb_and_snoptc(sn, routine, changes, message):
    callbacks = {"funcon": never, "funobj": never} if routine == "snoptb" else {"usrfun": never}
    with pytest.raises((ValueError, TypeError), match=message):
        solve(sn, routine, MIXED, **callbacks, **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nnCon": None}, "funcon needs nnCon"),
        ({"nnCon": 0, "nnJac": 0, "funobj": None}, "funobj must be a function"),
        ({"funcon": None}, "funcon must be a function"),
    ],
)
def test_callbacks_must_match_the_sizes(sn, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(sn, "snoptb", MIXED, **changes)


@pytest.mark.parametrize(
    ("routine", "name", "returned", "message"),
    [
        ("snopta", "usrfun", None, "f from usrfun is None"),
        ("snopta", "usrfun", [1, 2, 3], "f from usrfun has 3 entries, but needs nF = 4"),
        ("snopta", "usrfun", ([0] * 4, [1, 2]), r"G from usrfun has shape \(2,\).*neG = 4"),
        ("snopta", "usrfun", ([0] * 4, np.eye(4)), "nonzero in row 2, column 2"),
        ("snopta", "usrfun", ([0] * 4, sparse.identity(4)), "nonzero in row 2, column 2"),
        ("snoptb", "funobj", [1, 2, 3], "fObj from funobj has 3 entries"),
        ("snoptb", "funobj", (1, [1, 2]), "gObj from funobj has shape"),
        ("snoptb", "funobj", 1j, "fObj from funobj must hold real numbers"),
        ("snoptb", "funcon", ([1, 2], np.ones((2, 4))), r"gCon from funcon has shape \(2, 4\)"),
        ("snoptc", "usrfun", (1, 2, 3), r"usrfun must return \(fObj, gObj, fCon, gCon\)"),
    ],
)
def test_what_a_callback_returns_is_checked(backend, routine, name, returned, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(Snopt(**backend), routine, MIXED, **{name: lambda x: returned})


def test_a_huge_problem_needs_a_pattern(sn):
    with pytest.raises(ValueError, match="dense 100000 by 100000 matrix; give iGfun"):
        sn.snopta(never, np.zeros(100_000), nF=100_000)
    with pytest.raises(ValueError, match="give a sparse Acol"):
        sn.snoptc(never, np.zeros(100_000), nnCon=100_000)


@pytest.mark.parametrize("destination", [6, io.BytesIO()])
def test_an_output_must_be_a_path_or_a_text_file(destination):
    with pytest.raises(TypeError, match="summary_file must be a path"):
        Snopt(summary_file=destination)


def test_bounds_that_leave_out_the_rows(sn):
    with pytest.raises(ValueError, match="bl and bu have 2 entries.*then the nnCon = 2 rows"):
        sn.snoptb(never, never, [1, 1], nnCon=2, bl=[0, 0], bu=[9, 9])
