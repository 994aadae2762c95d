"""Values and exact sparse derivatives of an expression graph, in whole-array operations.

The graph's nodes are grouped by depth and operator (`tape`), so that a sweep costs a few numpy
calls per group however many nodes there are. Gradients go forward through index maps that are
built once (`gradients`). The Hessian is G'DG, where G holds the gradients of the operators'
arguments and D their second derivatives times their adjoints (`hessian`).

Nothing here knows of Pyomo.
"""
