"""The engine as pyOptSparse's SNOPT, with nothing to build. docs/backends.md is the manual."""

import os

#: The value for PYOPTSPARSE_IMPORT_SNOPT_FROM: the folder of the module that pyOptSparse imports.
FOLDER = os.path.dirname(os.path.abspath(__file__))
