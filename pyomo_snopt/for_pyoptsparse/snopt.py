"""What pyOptSparse imports as `snopt`. It puts the module `extension` in its own place.

pyOptSparse 2.13 imports it with nothing but this folder in sys.path, so it needs only modules that
the interpreter has already loaded.
"""

import os
import sys


def _usual_path() -> list[str]:
    """The folders that Python has searched before, less those of packages, and then ours."""
    searched = map(os.fspath, sys.path_importer_cache)
    folders = [f for f in searched if not os.path.isfile(os.path.join(f, "__init__.py"))]
    return [*folders, os.path.abspath(os.path.join(__file__, "..", "..", ".."))]


_given_path, sys.path = sys.path, [*sys.path, *_usual_path()]
try:
    from pyomo_snopt.for_pyoptsparse import extension
finally:
    sys.path = _given_path

sys.modules[__name__] = extension
