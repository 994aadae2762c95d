"""What SNOPT's clients count on and its manual does not say, through ctypes."""

import ctypes
import re
import sys
import sysconfig
import threading

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_snopt import compat
from pyomo_snopt.compat import places
from tests.native.client import INF, INTEGERS, Client, UsrfunA, ints, reals, usrfun_c, values_only
from tests.native.support import PI, RC4, build_stub

SNSTOP_ARGUMENTS = 60
N_MAJOR, HS, Y_CON, PI_, RC, RG = 14, 29, 43, 44, 45, 46


@pytest.fixture
def client(compat_library):
    return Client(compat_library)


def test_the_title_has_a_version_and_says_that_this_is_not_snopt(client):
    title = np.array([b" " * 30])
    client.library.sntitle_(title.ctypes.data_as(ctypes.c_void_p), ctypes.c_size_t(30))
    assert re.fullmatch(r"Not S N O P T 7\.7\.\d \(compat\) *", title[0].decode())


def test_call_status_is_a_keyword(client):
    assert client.set("Call status 0") == 0


def test_cw_may_be_passed_by_copy(client):
    client.set("Major iterations limit 1")
    client.cw[:] = b" " * 8
    assert client.snoptc() == 32


def test_lengths_written_into_iw_count_as_the_total_options(compat_library):
    client = Client(compat_library, length=500)
    client.iw, client.rw = np.pad(client.iw, (0, 400)), np.pad(client.rw, (0, 300))
    assert client.iw[[6, 4, 2]].tolist() == [500] * 3
    client.iw[4], client.iw[2] = 900, 800
    assert (client.snoptc(), client.get("Total real workspace")) == (1, 800)


@pytest.mark.parametrize(("line", "level"), [("Derivative level 2", 2), ("Verify level 0", 3)])
def test_a_routine_reads_the_values_in_force_from_iw(client, tmp_path, line, level):
    def usrfun(*arguments):
        seen.add((*client.iw[[69, 11, 12, 14, 15, 22]].tolist(), client.rw[69]))
        usrfun_c(*arguments)

    seen, iPrint = set(), ints(0)
    client.call("sninitf_", bytes(tmp_path / "print"), b"", iPrint, ints(0))
    client.set(line)
    before = client.iw[69]
    assert client.snoptc(usrfun=type(usrfun_c)(usrfun)) == 1
    assert seen == {(level, iPrint[0], 0, 4, 3, 1, 1e20)}
    assert client.iw[69] == before
    client.call("snendf_")


def test_what_a_program_writes_into_iw_is_an_option_unless_it_is_out_of_range(client):
    client.iw[103], client.iw[69], client.iw[11] = 0, 9, -1
    assert (client.get("Derivative option"), client.get("Derivative level")) == (0, -11111)
    assert client.snoptc() == 1


def test_snget_reads_a_place_that_is_named_as_a_keyword(client):
    assert client.snoptc() == 1
    assert client.get("iw 421   ", "sngeti_") == client.iw[420] > 0
    assert client.get("RW 462") == client.rw[461] > 0
    assert [client.get(place) for place in ("iw 0", "iw 501", "iw")] == [None] * 3


def test_no_two_things_share_a_place_in_iw():
    options = {**places.OPTION_PLACES, "Infinite bound": -1}  # That one is in rw.
    others = [value for name, value in vars(places).items() if re.fullmatch("[A-Z_]+", name)]
    numbers = [value for value in others if isinstance(value, int)]
    taken = [*options.values(), *numbers, *places.OPENED_UNITS]
    assert len(set(taken)) == len(taken)


def test_no_objective_is_info_2(client):
    assert client.snopta(ObjRow=0) == client.snoptc(nnObj=0, iObj=0) == 2
    assert client.snopta() == 1


def test_undefined_at_a_feasible_start_is_info_61(client):
    assert client.snopta(usrfun=values_only(lambda x: None)) == 61


@pytest.mark.parametrize(("weight", "first"), [(lambda p: 1, 1.0), (lambda p: p / 3, 0.0)])
def test_after_snjac_a_fixed_variable_may_be_fixed_anew(client, weight, first):
    usrfun = values_only(lambda x: [x[0] ** 2, weight(x[1]) * x[0] - x[1]])
    pattern = client.snjac(usrfun, 2, reals(5, first), reals(-10, first), reals(10, first))
    bounds = {"xlow": reals(-10, 3), "xupp": reals(10, 3), "Flow": reals(-INF, 0)}
    assert client.snopta(x=reals(5, 3), Fupp=reals(INF, INF), **bounds, **pattern) == 1
    assert client.last["x"] == approx([3, 3], abs=1e-5)


def test_a_function_that_has_changed_since_snjac_is_not_called_optimal(client):
    usrfun = values_only(lambda x: [(x[0] - 2) ** 2, x[0] + x[1] + shift])
    shift = 0
    pattern = client.snjac(usrfun, 2, reals(0, 0), reals(-INF, 0), reals(INF, INF))
    assert client.snopta(**pattern) == 1
    shift = 5
    assert client.snopta(**pattern) == 56


@pytest.mark.skipif(sysconfig.get_config_var("Py_GIL_DISABLED"), reason="there is no GIL")
@pytest.mark.parametrize(("loader", "held"), [(ctypes.PyDLL, 1), (ctypes.CDLL, 0)])
def test_a_routine_has_the_gil_just_if_the_caller_had(compat_library, tmp_path, loader, held):
    source = """
        int PyGILState_Check(void), held = -1;
        void usrfun(int *Status, int *n, double *x, int *needf, int *nF, double *f)
        { held = PyGILState_Check(); f[0] = (x[0] - 2) * (x[0] - 2); }
    """
    flags = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    user = ctypes.CDLL(str(build_stub(tmp_path / "user.so", source, *flags)))
    assert Client(compat_library, loader=loader).snopta(usrfun=user.usrfun) == 1
    assert ctypes.c_int.in_dll(user, "held").value == held


def test_threads_solve_at_once_and_each_is_called_back_on_its_own(compat_library):
    def work():
        callers = set()
        usrfun = values_only(lambda x: callers.add(threading.get_ident()) or [(x[0] - 2) ** 2, 0])
        info = Client(compat_library, loader=ctypes.PyDLL).snopta(usrfun=usrfun)
        outcomes.append((info, callers == {threading.get_ident()}))

    outcomes, threads = [], [threading.Thread(target=work) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert outcomes == [(1, True)] * 3


def test_a_superlu_factor_left_on_the_engines_thread_spoils_no_later_call(client, monkeypatch):
    def serve_and_leave_a_factor(call):
        left.append(splu(sparse.identity(2, format="csc")))
        serve(call)

    left, serve = [], compat.serve
    monkeypatch.setattr(compat, "serve", serve_and_leave_a_factor)
    assert [client.snopta() for _ in range(3)] == [1, 1, 1]
    assert len(left) == 3


def test_snstop_gets_the_multipliers_and_states(client):
    @ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * SNSTOP_ARGUMENTS)
    def snstop(*pointers):
        vector = ctypes.POINTER(ctypes.c_double)
        for place, length in ((Y_CON, 1), (PI_, 3), (RC, 7), (RG, 1)):
            seen[place] = ctypes.cast(pointers[place], vector)[:length]
        seen[HS] = ctypes.cast(pointers[HS], INTEGERS)[:7]
        majors.append((ctypes.cast(pointers[N_MAJOR], INTEGERS)[0], client.iw[421]))

    seen, majors = {}, []
    assert client.snoptc(hooks=[None, None, None, snstop]) == 1
    assert majors == [(major, major) for major in range(len(majors))]
    found = [*seen[Y_CON], *seen[PI_][:2], seen[RC][3], *seen[RG]]
    assert found == approx([PI[0], *PI, RC4, 0], abs=1e-4)
    assert seen[HS] == client.last["hs"].tolist()


@pytest.mark.parametrize(
    ("level", "slope", "info"), [(1, 2, 105), (0, 2, 105), (1, 3, 55), (0, 3, 55), (-1, 3, 106)]
)
def test_snchka(client, level, slope, info):
    @UsrfunA
    def usrfun(Status, n, x, needf, nF, f, needG, lenG, G):
        f[1], G[0] = x[1] ** 2, slope * x[1]

    found, pattern = ints(0), (ints(2), ints(2), 1, 1)
    arguments = (found, 2, 2, level, usrfun, *pattern, reals(0, 1), 0, 0, 0, *client.workspace())
    client.call("snchka_", *arguments)
    assert found[0] == info


def retrieve_hessian(client, room):
    errors, H, nnH = ints(0), np.zeros(room), ints(-1)
    client.call("snreth_", errors, room, H, nnH)
    return errors[0], nnH[0], H


def test_snreth_without_a_full_hessian(client):
    assert retrieve_hessian(client, 6)[:2] == (1, 0)
    client.set("Hessian limited memory")
    assert client.snoptc() == 1
    assert retrieve_hessian(client, 6)[:2] == (1, 0)


def test_snreth(client):
    assert client.snopta(Fupp=reals(INF, 9)) == 1
    assert retrieve_hessian(client, 1) == (0, 1, approx([2], rel=1e-3))
    assert client.snoptc() == 1
    errors, nnH, H = retrieve_hessian(client, 6)
    lower = np.zeros((3, 3))
    lower[np.tril_indices(3)] = H
    assert (errors, nnH, np.linalg.eigvalsh(lower).min() > 0) == (0, 3, True)
    assert retrieve_hessian(client, 5)[:2] == (1, 0)
