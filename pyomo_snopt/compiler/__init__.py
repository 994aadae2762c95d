"""Turns a Pyomo model into a Problem in SNOPTB form.

`components` finds what the model holds, and `walk` reads its expressions, once, into a graph.
`folding` and `structure` derive from the graph all that does not depend on the model's numbers:
which rows and columns are linear, their order, and the derivative maps. `compiled` then fills in
the current Params and bounds, which is all that `cache` repeats for a model that kept its form.
"""

from pyomo_snopt.compiler.cache import ModelCache
from pyomo_snopt.compiler.compiled import CompiledModel, compile_model
from pyomo_snopt.compiler.errors import ModelError
from pyomo_snopt.compiler.inspection import UndefinedTerm

__all__ = ["CompiledModel", "ModelCache", "ModelError", "UndefinedTerm", "compile_model"]
