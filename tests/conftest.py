"""Runs every test of solver behaviour on both backends."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.factorizations import factors, force_factors  # noqa: F401

BUILD_SCRIPT = Path(__file__).resolve().parent.parent / "native" / "build.py"
NATIVE_FIXTURES = {"compat_library", "native_library"}


def pytest_addoption(parser):
    parser.addoption(
        "--snopt-library",
        metavar="PATH",
        help="run the native backend's tests on this libsnopt7 instead of libsnopt7_compat",
    )
    parser.addoption(
        "--require-native",
        action="store_true",
        help="fail any native test that would be skipped, for want of a compiler or otherwise",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "native: uses a native library (added automatically)")
    # A developer's own choice of backend must not reach the tests or their child processes.
    for variable in ("PYOMO_SNOPT_BACKEND", "PYOMO_SNOPT_LIBRARY"):
        os.environ.pop(variable, None)
    # A shell starts its background jobs with Ctrl-C ignored, and some tests press it.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if NATIVE_FIXTURES.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.native)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    required = item.config.getoption("--require-native") and item.get_closest_marker("native")
    if required and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"--require-native forbids this skip. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def compat_library(tmp_path_factory):
    """The path of a libsnopt7_compat built for this test run."""
    if not shutil.which(os.environ.get("CC", "cc").split()[0]):
        pytest.skip("building libsnopt7_compat needs a C compiler")
    folder = tmp_path_factory.mktemp("compat")
    built = subprocess.run(
        [sys.executable, str(BUILD_SCRIPT), str(folder)], capture_output=True, text=True
    )
    if built.returncode != 0:
        pytest.fail(f"native/build.py failed:\n{built.stdout}{built.stderr}", pytrace=False)
    return next(folder.glob("libsnopt7_compat.*"))


@pytest.fixture(scope="session")
def native_library(request):
    """The path of the library under test: --snopt-library, or else libsnopt7_compat."""
    if licensed := request.config.getoption("--snopt-library"):
        return request.config.invocation_params.dir / licensed
    return request.getfixturevalue("compat_library")


@pytest.fixture(params=["python", pytest.param("native", marks=pytest.mark.native)])
def backend(request):
    """Keyword arguments for `SolverFactory("snopt", **backend)` and `Snopt(**backend)`."""
    if request.param == "python":
        return {"backend": "python"}
    return {"backend": "native", "library": str(request.getfixturevalue("native_library"))}
