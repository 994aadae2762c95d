"""libsnopt7_compat's rules."""

import ctypes
import re

import numpy as np
import pytest

from pyomo_snopt.core.settings import Settings
from pyomo_snopt.options.table import OPTIONS
from tests.native.client import INF, INTEGERS, Client, UsrfunA, UsrfunC, ints, reals
from tests.native.support import NATIVE, PI, X


@pytest.fixture
def client(compat_library):
    return Client(compat_library)


def test_every_routine_is_exported_and_declared(client):
    routines = (
        "snInit snInitF snEndF snOptA snOptB snOptC snOpt snJac snSpec snSpecF snSet snSeti "
        "snSetr snGetc snGeti snGetr snMemA snMemB snKerA snKerB snKerC snTitle snLog snLog2 "
        "sqLog snMem snFileAppend snFileRead snChkA snRetH"
    )
    header = (NATIVE / "snopt7_compat.h").read_text()
    for symbol in (f"{routine}_" for routine in routines.lower().split()):
        assert hasattr(client.library, symbol)
        assert re.search(rf"\b{symbol}\b", header)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"m": 0}, "m is 0; it must be at least 1"),
        ({"neA": 0}, "neA is 0"),
        ({"indA": ints(0, 0, 1, 0, 1, 2)}, "indA(1) is 0; it must be from 1 to 3"),
        ({"locA": ints(0, 1, 2, 3, 6)}, "locA(1) is 0"),
        ({"locA": ints(1, 2, 3, 4, 6)}, "locA must run from 1 to neA + 1"),
        ({"locA": ints(1, 3, 2, 4, 7)}, "locA(3) is less than locA(2)"),
        ({"indA": ints(2, 1, 1, 1, 2, 3), "locA": ints(1, 3, 4, 4, 7)}, "must come first"),
        ({"indA": ints(1, 1, 2, 1, 1, 3)}, "column 4 has two entries in row 1"),
        ({"Acol": reals(0, 0, np.nan, -1, 1, 4)}, "Acol(3) is nan"),
        ({"nnJac": 0}, "both 0 or both positive"),
        ({"iObj": 1}, "nonlinear row"),
        ({"nName": 4}, "nName is 4; it must be 1 or 7"),
        ({"bl": reals(0, 0, 0, 0, 6, 2, 0)}, "bl(5) = 6.0 and bu(5) = 5.0"),
        ({"bl": reals(INF, 0, 0, 0, 0, 2, 0)}, "bl(1)"),
        ({"x": reals(3, np.nan, 3, 3, 0, 0, 0)}, "x(2) is nan"),
        ({"Start": b"Tepid"}, "Start is 'Tepid'"),
        ({"Start": b"Warm", "hs": ints(4, 0, 0, 0, 3, 3, 3)}, "hs(1) is 4"),
        ({"lengths": [2**31, 8, 8, 8, 8]}, "was it left out?"),
    ],
)
def test_snoptc_refuses(client, tmp_path, changes, cause):
    info, printed = client.printed_by(lambda: client.snoptc(**changes), tmp_path / "print")
    assert info == 91
    assert cause in printed
    assert "SNOPTC INFO  91" in printed


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Start": 7}, "Start is 7"),
        ({"ObjRow": 3}, "ObjRow is 3"),
        ({"jAvar": ints(0, 1)}, "jAvar(1) is 0"),
        ({"iGfun": ints(3)}, "iGfun(1) is 3"),
        ({"neA": 3}, "neA is 3; it must be from 0 to 2"),
        ({"Flow": reals(-INF, 2)}, "Flow(2) = 2.0"),
    ],
)
def test_snopta_refuses(client, tmp_path, changes, cause):
    info, printed = client.printed_by(lambda: client.snopta(**changes), tmp_path / "print")
    assert (info, cause in printed) == (91, True), printed


def test_snopta_outputs_and_the_objective_row_option(client):
    assert client.snopta() == 1
    found = [client.last[name] for name in ("x", "F", "Fmul", "xmul")]
    np.testing.assert_allclose(found, [[1, 0], [1, 1], [0, -2], [0, 2]], atol=1e-5)
    client.set("Objective row 2")
    assert client.snopta(xlow=reals(-4, 0)) == 1
    np.testing.assert_allclose(client.last["x"], [-4, 0], atol=1e-5)


def test_snkera_with_the_default_snstop_and_with_the_callers(client):
    loggers = [client.library.snlog_, client.library.snlog2_, client.library.sqlog_]
    assert client.snopta(hooks=[*loggers, client.library.snstop_]) == 1

    @ctypes.CFUNCTYPE(None, INTEGERS)
    def abort(iAbort):
        iAbort[0] = 1

    assert client.snopta(hooks=[*loggers, abort]) == 74


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_failure_inside_python_is_a_system_error(client, monkeypatch):
    monkeypatch.setattr("pyomo_snopt.compat.solving.run", lambda *arguments: 1 / 0)
    assert client.snoptc() == 141


def test_gcon_follows_acol_and_an_unwritten_entry_is_a_constant(client):
    """Rows x1^2 + x2^2 <= 5 and x1 + 3 x2 <= 100, with the second first in each column."""
    presets = []

    @UsrfunC
    def usrfun(mode, nnObj, nnCon, nnJac, nnL, neJac, x, fObj, gObj, fCon, gCon, nState):
        presets.append(gCon[0:4] + gObj[0:2])
        fObj[0], gObj[0], gObj[1] = (x[0] - 2) ** 2 + (x[1] - 4) ** 2, 2 * x[0] - 4, 2 * x[1] - 8
        fCon[0], gCon[1], gCon[3] = x[0] ** 2 + x[1] ** 2, 2 * x[0], 2 * x[1]
        fCon[1] = x[0] + 3 * x[1]
        if nState[0] == 1:
            gCon[2] = 3

    def solve(first_entry):
        return client.snoptc(
            **{"m": 2, "n": 2, "neA": 4, "nnCon": 2, "nnObj": 2, "iObj": 0, "usrfun": usrfun},
            **{"Acol": reals(first_entry, 0, 0, 0), "indA": ints(2, 1, 2, 1)},
            **{"locA": ints(1, 3, 5), "bl": np.full(4, -INF), "bu": reals(INF, INF, 5, 100)},
        )

    client.set("Verify level 3")
    assert solve(first_entry=1) == 1
    np.testing.assert_allclose(client.last["x"][:4], [1, 2, 5, 7], atol=1e-4)
    assert np.all(np.array(presets) == -11111)
    assert solve(first_entry=0) == 52
    client.set("Derivative level 1")
    assert solve(first_entry=0) == 1


def test_states_4_and_5_start_a_variable_on_a_bound(client):
    client.set("Major iterations limit 0")
    bounds = {"bl": reals(-1, -1, 0, 0, -INF, 2, -INF), "bu": reals(9, 9, 9, 9, 5, INF, INF)}
    assert client.snoptc(hs=ints(4, 0, 5, 0, 0, 0, 0), **bounds) == 32
    assert client.last["x"][:3].tolist() == [-1, 3, 9]


def test_a_hot_start(client):
    client.set("Sticky parameters Yes")
    assert client.snoptc() == 1
    assert client.snoptc(Start=b"Hot", **{key: client.last[key] for key in ("x", "hs", "pi")}) == 1
    assert client.iw[421] <= 1
    np.testing.assert_allclose([*client.last["x"][:4], *client.last["pi"][:2]], X + PI, atol=1e-4)


def test_a_workspace_shorter_than_500(compat_library, capfd):
    short = Client(compat_library, length=499)
    assert "each must be at least 500" in capfd.readouterr().err
    assert (short.snoptc(), short.set("Maximize")) == (81, 1)
    assert not short.iw.any()


def test_a_workspace_that_was_never_initialized(compat_library):
    assert Client(compat_library, initialize=False).snoptc() == 91


def test_growing_takes_both_longer_arrays_and_the_total_options(compat_library):
    client = Client(compat_library, length=500)
    client.set("User character workspace 510")
    for info, name, kind in [(82, "cw", "character"), (83, "iw", "integer"), (84, "rw", "real")]:
        assert client.snoptc() == info
        need = client.last[f"min{name}"][0]
        setattr(client, name, np.resize(getattr(client, name), need))
        assert client.snoptc() == info
        client.set(f"Total {kind} workspace {need}")
    assert client.snoptc() == 1


@pytest.mark.parametrize(
    ("routine", "leniw", "lenrw"), [("snoptc", 534, 570), ("snopta", 519, 536)]
)
def test_the_shortest_arrays_that_ever_sufficed_still_do(compat_library, routine, leniw, lenrw):
    client = Client(compat_library, initialize=False)
    client.iw, client.rw = client.iw[:leniw], client.rw[:lenrw]
    client.call("sninit_", 0, 0)
    assert getattr(client, routine)() == 1
    assert (client.last["miniw"][0], client.last["minrw"][0]) == (leniw, lenrw)


def test_a_solve_overwrites_all_but_the_users_part_of_the_workspace(client):
    client.set("User real workspace 520")
    client.iw[500:], client.rw[500:] = 1, 1
    assert client.snoptc() == 1
    assert (client.rw[500:520] == 1).all()
    assert client.iw[500] != 1 != client.rw[520]


def test_options_live_in_their_workspace(client, compat_library):
    other, copy = Client(compat_library), Client(compat_library, initialize=False)
    client.set("Major iterations limit 1")
    copy.cw[:500], copy.iw[:500], copy.rw[:500] = client.cw[:500], client.iw[:500], client.rw[:500]
    client.set("Major iterations limit 2")
    assert [each.snoptc() for each in (client, other, copy)] == [32, 1, 32]
    assert (client.iw[421], copy.iw[421]) == (2, 1)
    client.set("Defaults")
    assert (client.snoptc(), client.get("Total real workspace")) == (1, 1000)


def test_every_option_survives_the_workspace(client):
    expected = {}
    for keyword, option in OPTIONS.items():
        if option.kind in ("integer", "real"):
            expected[keyword] = int(option.high) if option.high < INF else 600 + len(expected)
            assert client.set(f"{keyword} {expected[keyword]}") == 0
    assert client.set("Hessian limited memory") == client.set("New basis file basis.txt") == 0
    assert {keyword: client.get(keyword) for keyword in expected} == expected
    assert client.get("Hessian limited memory", "sngeti_") == 1
    word = np.array([b"?" * 8])
    client.call("sngetc_", b"New basis file", word, ints(0))
    assert word[0] == b"basis.tx"


def test_what_counts_as_an_error_in_an_option(client):
    assert client.set("No such option 1") == 1
    assert client.get("No such option") is None
    assert client.set("Major optimality tolerance 1.2345678901234567e-04") == 1
    assert client.set("Major iterations" + " " * 60 + "5") == 1
    assert client.set("Major iterations 5" + " " * 100) == 0
    assert client.set("Major iterations -3") == 0
    assert client.get("Major iterations") == Settings().major_iterations_limit
    assert client.get("Superbasics limit", "sngeti_") == -11111


def test_snsetr_keeps_every_digit(client):
    client.call("snsetr_", b"Major optimality tolerance", 1.2345678901234567e-4, 0, 0, ints(0))
    assert client.get("Major optimality tolerance") == 1.2345678901234567e-4


@pytest.mark.parametrize(
    ("text", "info"),
    [
        ("Begin\n Maximize\nEnd\n", 101),
        ("Begin\n Maximize\n Nonsense\nEnd\n", 107),
        (None, 131),
        ("Maximize\n", 132),
        ("Begin\n Maximize\n", 133),
        ("Endrun\n", 134),
    ],
)
def test_specs_codes(client, tmp_path, text, info):
    assert client.specs(tmp_path / "run.spc", text) == info
    assert client.get("Maximize", "sngeti_") == (info < 130)


def test_a_specs_unit_out_of_range(client):
    info = ints(0)
    client.call("snspec_", 0, info)
    assert info[0] == 131


def test_a_basis_file_of_another_problem(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    client.set("New basis file saved")
    assert client.snopta() == 1
    client.set("Old basis file saved")
    assert client.snoptc() == 92


def test_snjac_without_room_for_its_answer(client):
    info, counts, places = ints(0), [ints(0), ints(0)], [ints(0) for _ in range(4)]

    @UsrfunA
    def usrfun(Status, n, x, needf, nF, f, needG, lenG, G):
        f[0] = x[0] * x[1]

    client.call(
        "snjac_",
        *(info, 1, 2, usrfun, *places[:2], 1, counts[0], reals(0), *places[2:], 1, counts[1]),
        *(reals(1, 1), reals(0, 0), reals(2, 2), 0, 0, 0, *client.workspace()),
    )
    assert (info[0], counts[1][0]) == (91, 2)
