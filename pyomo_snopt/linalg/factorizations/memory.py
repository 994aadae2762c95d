"""Refuses factors that would not fit, before the system starts to swap or ends the process."""

from __future__ import annotations

import ctypes
import math
import os
import re
import struct
from contextlib import suppress
from pathlib import Path

#: Less than this many bytes are taken without asking.
UNCHECKED_BYTES = 5e7
#: A container's limit, under cgroups 2 and 1.
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
#: Windows's MEMORYSTATUSEX.
_MEMORY_STATUS = struct.Struct("=2I7Q")
SMALLER = "use a smaller model, one whose rows link fewer variables, or a machine with more memory"


class FactorsTooLarge(MemoryError):
    """The message gives the size of the factors, and what to do."""


def require_memory(needed: float, order: int, advice: str) -> None:
    if needed > UNCHECKED_BYTES and needed > (free := available_memory()):
        raise FactorsTooLarge(
            f"factoring the KKT matrix, of order {order:,}, would take {needed / 1e9:,.2f} GB "
            f"of memory, and {free / 1e9:,.2f} GB is available; {advice}"
        )


def available_memory() -> float:
    """Bytes that this process can still take; infinite on a system that does not say."""
    limits = [_kilobytes("/proc/meminfo", "MemAvailable", math.inf), _free_on_windows()]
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


def _free_on_windows() -> float:
    """The free physical memory, within what the process may still commit and address."""
    status = ctypes.create_string_buffer(_MEMORY_STATUS.pack(_MEMORY_STATUS.size, *[0] * 8))
    windows = getattr(ctypes, "windll", None)
    if windows is None or not windows.kernel32.GlobalMemoryStatusEx(status):
        return math.inf
    _, _, _, physical, _, to_commit, _, to_address, _ = _MEMORY_STATUS.unpack_from(status)
    return float(min(physical, to_commit, to_address))


def _kilobytes(path: str, name: str, default: float = 0.0) -> float:
    """A field of one of Linux's tables, in bytes."""
    with suppress(OSError):
        if found := re.search(rf"^{name}:\s*(\d+) kB", Path(path).read_text(), re.MULTILINE):
            return 1024.0 * int(found[1])
    return default
