"""Why a solve failed, in the model's own names.

diagnose     reads the last point, its multipliers and the Jacobian
remedies     finds which limits to relax and by how much, with a few more solves
limits       the model's bounds and constraints, grouped by component
relaxation   the problem that those solves are given
findings     the answers, as plain data
"""
