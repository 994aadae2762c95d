"""What a run is measured under: its clock, threads and extras. Import this before numpy.

The choices are kept in the environment, so that a new interpreter makes the same ones.
"""

import os
import sys
import time
from pathlib import Path

THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
#: The modules that must fail to import for the package to run as with this extra.
HIDDEN = {"large": (), "fast": ("pymetis",), "none": ("pymetis", "qdldl")}
_EXTRA, _CLOCK = "BENCHMARK_EXTRA", "BENCHMARK_CLOCK"


def choose(extra, threads, clock):
    os.environ.update({_EXTRA: extra, _CLOCK: clock} | dict.fromkeys(THREAD_COUNTS, str(threads)))
    _hide_modules()


def _hide_modules():
    sys.modules.update(dict.fromkeys(HIDDEN[os.environ.get(_EXTRA, "large")]))


def counts_cpu_time():
    return os.environ.get(_CLOCK) == "cpu"


def now():
    return time.process_time() if counts_cpu_time() else time.perf_counter()


def peak_megabytes():
    if sys.platform == "linux":  # where ru_maxrss would include the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource  # Windows lacks it, and the tests import the benchmarks' models there too.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


_hide_modules()
