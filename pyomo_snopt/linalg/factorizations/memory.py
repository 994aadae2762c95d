"""Refuses factors that would not fit, before the system starts to swap or ends the process."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from pathlib import Path

#: Less than this many bytes are taken without asking.
TRIFLE = 5e7
#: A container's limit, under cgroups 2 and 1.
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
SMALLER = "use a smaller model, one whose rows link fewer variables, or a machine with more memory"


class FactorsTooLarge(MemoryError):
    """The message gives the size of the factors, and what to do."""


def require_memory(needed: float, order: int, advice: str) -> None:
    if needed > TRIFLE and needed > (free := available_memory()):
        raise FactorsTooLarge(
            f"factoring the KKT matrix, of order {order:,}, would take {needed / 1e9:,.2f} GB "
            f"of memory, and {free / 1e9:,.2f} GB is available; {advice}"
        )


def available_memory() -> float:
    """Bytes that this process can still take; infinite on a system that does not say."""
    limits = [_kilobytes("/proc/meminfo", "MemAvailable", math.inf)]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - _kilobytes("/proc/self/status", "VmRSS"))
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(limit - _kilobytes("/proc/self/status", "VmSize"))
    return max(0.0, min(limits))


def _kilobytes(path: str, name: str, default: float = 0.0) -> float:
    """A field of one of Linux's tables, in bytes."""
    with suppress(OSError):
        if found := re.search(rf"^{name}:\s*(\d+) kB", Path(path).read_text(), re.MULTILINE):
            return 1024.0 * int(found[1])
    return default
