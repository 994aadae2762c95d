"""One part of a folded model, ready to be differentiated."""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.autodiff.arrays import Ints
from pyomo_snopt.autodiff.evaluator import Evaluator
from pyomo_snopt.autodiff.gradients import Gradients
from pyomo_snopt.autodiff.tape import Tape
from pyomo_snopt.compiler.folding import Part
from pyomo_snopt.problem import Vector


class Program:
    """A tape whose outputs are the roots that have this part, and always the objective."""

    def __init__(self, part: Part, variable_nodes: Ints) -> None:
        has_edges = np.zeros(len(part.graph.operators), bool)
        has_edges[part.graph.owner] = True
        has_edges[part.roots[-1]] = True
        #: The model's root behind each output.
        self.roots: Ints = has_edges[part.roots].nonzero()[0]
        self.tape = Tape(part.graph, part.roots[self.roots])
        self._terms = part.terms[self.tape.edges]
        index = np.full(len(has_edges), -1)
        index[variable_nodes] = np.arange(len(variable_nodes))
        leaf_variables = index[self.tape.leaves]
        #: Where the tape holds its variables, and which of the model's variables they are.
        self.positions: Ints = (leaf_variables >= 0).nonzero()[0]
        self.variables: Ints = leaf_variables[self.positions]
        self.gradients: Gradients

    def plan_gradients(self, budget: float = math.inf) -> None:
        self.gradients = Gradients(self.tape, self.positions, budget)

    def jacobian_pattern(self) -> tuple[Ints, Ints, Ints]:
        """Return the model's root and variable for each entry, and its place for the evaluator."""
        outputs, variables, places = self.gradients.jacobian_pattern()
        return self.roots[outputs], self.variables[variables], places

    def evaluator(self, node_values: Vector, coefficients: Vector) -> Evaluator:
        # A leaf beyond the model's nodes is an empty sum. It reads the last root, which is 0.
        leaf_values = node_values.take(self.tape.leaves, mode="clip")
        return Evaluator(self.gradients, self.positions, leaf_values, coefficients[self._terms])
