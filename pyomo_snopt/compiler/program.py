"""One part of a folded model, scheduled and ready to be differentiated."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.autodiff.evaluator import Evaluator
from pyomo_snopt.autodiff.gradients import Gradients, GradientSweep
from pyomo_snopt.autodiff.ragged import COMPACT, Ints
from pyomo_snopt.autodiff.tape import ForwardSweep, Tape
from pyomo_snopt.compiler.folding import Part
from pyomo_snopt.core.problem import Vector


@dataclass(frozen=True)
class Program:
    """What it takes to evaluate a part, without what it took to plan that."""

    forward: ForwardSweep
    gradients: GradientSweep
    #: The model's root behind each output.
    roots: Ints
    #: Where the tape holds its variables, and which of the model's variables they are.
    positions: Ints
    variables: Ints
    #: The node of each leaf, and the term of each edge.
    leaves: Ints
    terms: Ints
    #: Where the evaluator holds each entry of the Jacobian.
    places: Ints

    def evaluator(self, node_values: Vector, coefficients: Vector) -> Evaluator:
        # A leaf beyond the model's nodes is an empty sum. It reads the last root, which is 0.
        leaf_values = node_values.take(self.leaves, mode="clip")
        weights = coefficients[self.terms]
        return Evaluator(self.forward, self.gradients, self.positions, leaf_values, weights)


class Schedule:
    """A tape whose outputs are the roots that have this part, and always the objective."""

    def __init__(self, part: Part, variable_nodes: Ints) -> None:
        has_edges = np.zeros(len(part.graph.operators), bool)
        has_edges[part.graph.owner] = True
        has_edges[part.roots[-1]] = True
        self._roots = has_edges[part.roots].nonzero()[0]
        self.tape = Tape(part.graph, part.roots[self._roots])
        self._terms = part.terms[self.tape.edges]
        index = np.full(len(has_edges), -1, COMPACT)
        index[variable_nodes] = np.arange(len(variable_nodes))
        leaf_variables = index[self.tape.leaves]
        self.positions: Ints = (leaf_variables >= 0).nonzero()[0]
        self._variables = leaf_variables[self.positions].astype(np.intp)

    def gradients(self, budget: float = math.inf) -> Gradients:
        return Gradients(self.tape, self.positions, budget)

    def program(self, gradients: Gradients) -> tuple[Program, Ints, Ints]:
        """Return the program, and the model's root and variable for each entry of its Jacobian."""
        outputs, variables, places = gradients.jacobian_pattern()
        program = Program(
            self.tape.forward,
            gradients.sweep(),
            self._roots,
            self.positions,
            self._variables,
            self.tape.leaves.copy(),
            self._terms,
            places,
        )
        return program, self._roots[outputs], self._variables[variables]
