"""A caller of libsnopt7_compat through ctypes, which shares nothing with the binding."""

import ctypes

import numpy as np

INF = 1e20
INTEGERS, REALS = ctypes.POINTER(ctypes.c_int), ctypes.POINTER(ctypes.c_double)
UsrfunC = ctypes.CFUNCTYPE(None, *[INTEGERS] * 6, *[REALS] * 5, INTEGERS)
UsrfunA = ctypes.CFUNCTYPE(
    None, *[INTEGERS] * 2, REALS, *[INTEGERS] * 2, REALS, *[INTEGERS] * 2, REALS
)


def ints(*values):
    return np.array(values, dtype=np.int32)


def reals(*values):
    return np.array(values, dtype=float)


def by_reference(value):
    if isinstance(value, int | float):
        value = ints(value) if isinstance(value, int) else reals(value)
    return value.ctypes.data_as(ctypes.c_void_p) if isinstance(value, np.ndarray) else value


@UsrfunC
def usrfun_c(mode, nnObj, nnCon, nnJac, nnL, neJac, x, fObj, gObj, fCon, gCon, nState):
    fObj[0] = (x[0] - 2) ** 2 + (x[1] - 4) ** 2 + (x[2] - 1) ** 2
    gObj[0], gObj[1], gObj[2] = 2 * (x[0] - 2), 2 * (x[1] - 4), 2 * (x[2] - 1)
    fCon[0], gCon[0], gCon[1] = x[0] ** 2 + x[1] ** 2, 2 * x[0], 2 * x[1]


@UsrfunA
def usrfun_a(Status, n, x, needf, nF, f, needG, lenG, G):
    f[0], G[0] = (x[0] - 2) ** 2, 2 * (x[0] - 2)


def values_only(function):
    """snOptA's usrfun from a function of x that returns F, or None where it is undefined."""

    @UsrfunA
    def usrfun(Status, n, x, needf, nF, f, needG, lenG, G):
        F = function(x[: n[0]])
        Status[0] = -1 if F is None else 0
        for i, value in enumerate(F or ()):
            f[i] = value

    return usrfun


class Client:
    """A program with a workspace of its own."""

    def __init__(self, path, length=1000, initialize=True, loader=ctypes.CDLL):
        self.library = loader(str(path))
        self.cw, self.iw = np.full(length, b" " * 8), np.zeros(length, dtype=np.int32)
        self.rw = np.zeros(length)
        if initialize:
            self.call("sninit_", 0, 0)

    def workspace(self):
        return [part for array in (self.cw, self.iw, self.rw) for part in (array, len(array))]

    def call(self, routine, *arguments, lengths=None):
        if lengths is None:
            lengths = [len(value) for value in arguments if isinstance(value, bytes)] + [8, 8]
        pointers = [by_reference(value) for value in (*arguments, *self.workspace())]
        getattr(self.library, routine)(*pointers, *map(ctypes.c_size_t, lengths))

    def set(self, line):
        errors = ints(0)
        self.call("snset_", line.encode(), 0, 0, errors)
        return errors[0]

    def get(self, keyword, routine="sngetr_"):
        value, errors = reals(0) if routine == "sngetr_" else ints(0), ints(0)
        self.call(routine, keyword.encode(), value, errors)
        return None if errors[0] else value[0]

    def specs(self, path, text):
        if text is not None:
            path.write_text(text)
        info = ints(0)
        self.call("snspecf_", bytes(path), info)
        return info[0]

    def snoptc(self, lengths=None, hooks=(), **changes):
        self.last = {
            **{"Start": b"Cold", "m": 3, "n": 4, "neA": 6, "nName": 1},
            **{"nnCon": 1, "nnObj": 3, "nnJac": 2, "iObj": 3, "ObjAdd": 5.0},
            **{"Prob": b"sample  ", "usrfun": usrfun_c, "Acol": reals(0, 0, 1, -1, 1, 4)},
            **{"indA": ints(1, 1, 2, 1, 2, 3), "locA": ints(1, 2, 3, 4, 7)},
            "bl": reals(-INF, -INF, -INF, 0, -INF, 2, -INF),
            "bu": reals(INF, INF, INF, INF, 5, INF, INF),
            **{"Names": b" " * 8, "hs": ints(*[0] * 7), "x": reals(*[3] * 7)},
            **{"pi": np.zeros(3), "rc": np.zeros(7)},
            **{name: ints(0) for name in ("INFO", "mincw", "miniw", "minrw", "nS", "nInf")},
            **{"sInf": reals(0), "Obj": reals(0), **changes},
        }
        arguments = list(self.last.values())
        arguments[12:12] = hooks
        self.call("snkerc_" if hooks else "snoptc_", *arguments, *self.workspace(), lengths=lengths)
        return self.last["INFO"][0]

    def snopta(self, hooks=(), **changes):
        """Minimize (x1 - 2)^2 subject to x1 + x2 <= 1 and x2 >= 0."""
        self.last = {
            **{"Start": 0, "nF": 2, "n": 2, "nxname": 1, "nFname": 1, "ObjAdd": 0.0, "ObjRow": 1},
            **{"Prob": b"small   ", "usrfun": usrfun_a, "iAfun": ints(2, 2), "jAvar": ints(1, 2)},
            **{"lenA": 2, "neA": 2, "A": reals(1, 1), "iGfun": ints(1), "jGvar": ints(1)},
            **{"lenG": 1, "neG": 1, "xlow": reals(-INF, 0), "xupp": reals(INF, INF)},
            **{"xnames": b" " * 8, "Flow": reals(-INF, -INF), "Fupp": reals(INF, 1)},
            **{"Fnames": b" " * 8, "x": reals(0, 0), "xstate": ints(0, 0), "xmul": reals(0, 0)},
            **{"F": reals(0, 0), "Fstate": ints(0, 0), "Fmul": reals(0, 0)},
            **{name: ints(0) for name in ("INFO", "mincw", "miniw", "minrw", "nS", "nInf")},
            **{"sInf": reals(0), **changes},
        }
        arguments = list(self.last.values())
        arguments[9:9] = hooks
        self.call("snkera_" if hooks else "snopta_", *arguments, *self.workspace())
        return self.last["INFO"][0]

    def snjac(self, usrfun, nF, x, xlow, xupp):
        """Return the pattern, as changes for `snopta`."""
        room, info, neA, neG = nF * len(x), ints(0), ints(0), ints(0)
        (iAfun, jAvar, iGfun, jGvar), A = np.zeros((4, room), np.int32), np.zeros(room)
        self.call(
            "snjac_",
            *(info, nF, len(x), usrfun, iAfun, jAvar, room, neA, A, iGfun, jGvar, room, neG),
            *(x, xlow, xupp, 0, 0, 0, *self.workspace()),
        )
        assert info[0] == 102
        return {
            **{"usrfun": usrfun, "iAfun": iAfun, "jAvar": jAvar, "lenA": room, "neA": neA, "A": A},
            **{"iGfun": iGfun, "jGvar": jGvar, "lenG": room, "neG": neG},
        }

    def printed_by(self, action, path):
        """Return the result of `action`, and what the library printed during it."""
        self.call("sninitf_", bytes(path), b"", ints(0), ints(0))
        result = action()
        self.call("snendf_")
        return result, path.read_text()
