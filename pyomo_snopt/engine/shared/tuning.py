"""The constants that steer the engine, and a switch for each mechanism that it could do without.

`python -m tests.benchmarks.ablation` turns the switches off one at a time. A mechanism must show
a gain there, or on a kind of model that the tests hold. The others stand beside their formulas.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    presolve: bool = True
    newton: bool = True
    newton_by_blocks: bool = True
    #: A cold start that is near a solution skips the barrier method.
    sqp_if_near: bool = True
    predictor_corrector: bool = True
    raising_mu: bool = True
    elastic_barrier: bool = True
    #: SQP lengthens the steps of nonconvex QPs while they succeed.
    growing_steps: bool = True
    rescaling: bool = True
    #: Near a solution, sizes that the start overstated are lowered.
    finer_sizes: bool = True
    saddle_escape: bool = True
    other_method: bool = True
    moved_start: bool = True
    #: Equations with surplus variables and nothing else are first solved with those held.
    simulation: bool = True
    second_look: bool = True

    #: The iterations that a method may take without progress (`stall`).
    patience: int = 30
    #: A quasi-Newton method learns as it goes, and gets this many times as long.
    learning_patience: int = 3
    #: It has met noise after this many steps that neither promise nor bring any gain.
    noisy_steps: int = 10
    #: A largest scaled violation below this is *nearly feasible*.
    nearly_feasible: float = 1e-3
    #: What follows the main method may do this many times its work, and `least_work` more.
    budget: float = 3.0
    least_work: int = 600
    #: That allowance shrinks in proportion on a model with more variables and rows than this.
    small_model: int = 2000
    #: The weight of the linear rows in the run from a moved start.
    linear_weight: float = 2.0**10
    #: A second look at an optimum gets this share of that work and `least_work`.
    second_look_share: float = 0.15
    #: With more variables than this, only an objective of zero gets that look.
    few_variables: int = 30

    #: A solved barrier problem leaves this share of mu, or of the softness of elastic rows.
    mu_share: float = 0.2
    #: Bounds that allow less than this length block a barrier step, and mu rises.
    blocked_step: float = 0.3
    largest_mu: float = 1e4
    #: Past that mu, a step shorter than this calls for restoration.
    jammed_step: float = 0.05
    #: Multipliers diverge at this many times the rows, times the gradient and barrier terms.
    diverging: float = 3.0
    first_softness: float = 1e-4
    #: Near a solution, so many barrier steps may fail to halve the gap before SQP takes over.
    slow_steps: int = 10

    #: A restoration leaves this share of the misses.
    restored_share: float = 0.01
    #: At its entry, against multipliers of one: the objective's largest slope, and the barrier
    #: terms' share of the squared misses.
    objective_share: float = 0.1
    barrier_share: float = 0.1
    #: The weight of the proximal term, as a multiple of mu.
    proximal_weight: float = 0.01


#: What every solve uses. Only the ablation replaces it.
DEFAULT = Tuning()
