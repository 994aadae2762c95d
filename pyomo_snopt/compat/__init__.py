"""The Python half of libsnopt7_compat, which native/ builds. Nothing here is for importing.

The library forwards each of SNOPT7's routines to `attach`'s handler, with its arguments by name.
This package shares no declarations with the binding in backends/native, so each checks the other.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyomo_snopt.compat import form_a, form_b, hessian, setup_routines
from pyomo_snopt.compat.bridge import BRIDGE_VERSION, Refusal, ffi
from pyomo_snopt.compat.calls import Call, LibraryCall
from pyomo_snopt.compat.storage import Storage
from pyomo_snopt.compat.units import LibraryUnits
from pyomo_snopt.reports.log import write_exit

_ROUTINES: dict[str, Callable[[Call], None]] = {
    "snTitle": setup_routines.title,
    "snInit": setup_routines.init,
    "snInitF": setup_routines.init_by_name,
    "snEndF": setup_routines.end,
    **dict.fromkeys(("snSpec", "snSpecF"), setup_routines.read_specs),
    **dict.fromkeys(("snSet", "snSeti", "snSetr"), setup_routines.set_option),
    **dict.fromkeys(("snGetc", "snGeti", "snGetr"), setup_routines.get_option),
    **dict.fromkeys(("snMemA", "snMemB"), setup_routines.estimate_storage),
    "is real": setup_routines.tell_whether_real,
    "snJac": form_a.find_pattern,
    "snChkA": form_a.check_derivatives,
    "snOptA": form_a.solve,
    **dict.fromkeys(("snOptB", "snOptC"), form_b.solve),
    "snRetH": hessian.retrieve,
}

# The library holds only their addresses.
_handlers: list[Any] = []


def attach(address: int) -> None:
    """Serve the library whose `bridge` is at this address."""
    bridge = ffi.cast("struct bridge *", address)
    if bridge.version != BRIDGE_VERSION:
        raise RuntimeError(
            "libsnopt7_compat was built for another version of pyomo_snopt; "
            "build it again with native/build.py"
        )
    units = LibraryUnits(bridge)

    # On any other exception cffi prints the traceback and returns 0.
    def run(routine: Any, names: Any, arguments: Any) -> int:
        serve(LibraryCall(routine, names, arguments, units, bridge))
        return 1

    handler = ffi.callback("int(const char *, const char *, void **)", run)
    _handlers.append(handler)
    bridge.run = handler


def serve(call: Call) -> None:
    try:
        _ROUTINES[call.routine](call)
    except Refusal as refusal:
        _report(call, refusal)
    if call.has("iw"):
        # A C or Python program has buffers of its own, and its next line must come after ours.
        with suppress(Refusal):
            for unit in Storage.initialized(call).units():
                if unit > 0:
                    call.units.flush(unit)


def _report(call: Call, refusal: Refusal) -> None:
    """Return the failure in INFO or Errors, and print its reason where the caller looks."""
    reason = f"{call.routine}: {refusal}"
    if call.has("INFO"):
        call.give(INFO=refusal.info)
        with suppress(Refusal):
            write_exit(Storage.initialized(call).output(), refusal.info, str(refusal))
    elif call.has("Errors"):
        call.give(Errors=call.integer("Errors") + 1)
        if call.has("iPrint"):
            setup_routines.say(call, [call.integer("iPrint"), call.integer("iSumm")], reason)
        elif call.routine == "snRetH":
            with suppress(Refusal):
                setup_routines.say(call, Storage.initialized(call).units(), reason)
    else:
        print(f"libsnopt7_compat: {reason}", file=sys.stderr, flush=True)
