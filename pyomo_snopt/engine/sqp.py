"""The major iteration: solve a QP, test for optimality, search along the step, repeat."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine import saddle
from pyomo_snopt.engine.arrays import largest
from pyomo_snopt.engine.filter import Filter
from pyomo_snopt.engine.line_search import Step, landing, merit, search
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.progress import Iterate, Outcome
from pyomo_snopt.engine.qp import QP, QPSolution
from pyomo_snopt.engine.qp.extension import extend
from pyomo_snopt.engine.restoration import restore
from pyomo_snopt.engine.tune import T
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Indices, Vector

LARGEST_ELASTIC_WEIGHT = 1e12


class SQP:
    def __init__(self, space: Workspace, point: Point, y: Vector, states: Indices, warm: bool) -> None:
        self.space, self.model, self.progress = space, space.model, space.progress
        self.point, self.y, self.states = point, y, states
        self.filter = Filter(point.violation, space.settings.violation_limit * T("vl", 1))
        self.elastic = max(space.settings.elastic_weight * T("ew", 1e-2) * max(1.0, largest(point.gradient)), 10 * largest(y))
        self.damping = 0.0
        if not warm and self.model.nonlinear_rows and space.hessian.is_exact:
            self.damping = T("damp0", 0.1) * largest(point.gradient) / (1 + largest(point.x))
        self.length = 0.0
        self.distance = 1e-3 if warm else 1.0
        self.acceptable: Iterate | None = None
        self.passes = 0
        self.escapes = 0
        self.saddle_point: Iterate | None = None
        self.best: Iterate | None = None
        self.idle = 0
        self.records = [np.inf, np.inf, np.inf]
        self.slow = 0
        self.blocked = 0
        self.restorations = 0
        self.failures = 0

    def run(self) -> Outcome:
        outcome = self._run()
        for spare in (self.acceptable, self.saddle_point):
            if spare is not None and outcome.info != Info.UNBOUNDED and (
                outcome.info != Info.OPTIMAL or (spare is self.saddle_point and spare.point.f < outcome.iterate.point.f)
            ):
                outcome = Outcome(Info.OPTIMAL, spare)
        return outcome

    def _run(self) -> Outcome:
        space, model = self.space, self.model
        while True:
            qp, solution = self._subproblem()
            y = solution.y if model.has_objective else self.y
            iterate = space.iterate(self.point, y, solution.states)
            if space.is_feasible(iterate.errors) and not space.is_optimal(iterate.errors) and model.m:
                earlier = space.iterate(self.point, self.y, solution.states)
                iterate = min(iterate, earlier, key=lambda it: it.errors.optimality)
            self.progress.record(iterate, self.length)
            if T("debug", 0):
                e = iterate.errors
                print(f"{self.progress.majors:4} f {self.point.f:.10e} h {self.point.violation:.1e} fe {e.feasibility:.1e} op {e.optimality:.1e} a {self.length:.1e} p {largest(solution.step):.1e} x {largest(self.point.x):.1e} y {largest(y):.1e} dmp {self.damping:.0e} lvl {space.shift.level:.0e} el {self.elastic:.0e} c {space.kkt.caution:.0e} e {space.kkt.error:.0e} it {solution.iterations} act {np.count_nonzero(solution.states)} {self.progress.history[-1].flags}")
            feasible = space.is_feasible(iterate.errors)
            if iterate.errors.optimality < 1e-3 and feasible and model.problem.functions.sharpen():
                self.progress.flags += "c"
                if model.differentiate(self.point):
                    continue
            if self._has_converged(iterate, solution):
                if self._leave_saddle(iterate, qp):
                    continue
                return Outcome(Info.OPTIMAL, self._finish(iterate, solution))
            if self._is_unbounded(iterate):
                return Outcome(Info.UNBOUNDED, iterate, solution.step)
            self.progress.check_limits()
            step = None
            stalled = self._has_stalled(iterate)
            if not stalled and (feasible or self._reduces_violation(solution)):
                self.filter.blocked = False
                step = self._extended_step(qp, solution) or search(space, self.filter, self.point, qp, solution, feasible)
                self.blocked = self.blocked + 1 if self.filter.blocked else 0
                if self.blocked >= T("freset", 5) and self.filter.ceiling > 10 * self.point.violation:
                    self.filter.clear()
                    self.filter.ceiling *= 0.1
                    self.blocked = 0
            if step is not None:
                self._take(step, solution)
                continue
            if space.is_optimal(iterate.errors):
                if self._leave_saddle(iterate, qp):
                    continue
                return Outcome(Info.OPTIMAL, iterate)
            outcome = self._recover(iterate, solution, stalled)
            if outcome is not None:
                return outcome

    def _subproblem(self) -> tuple[QP, QPSolution]:
        space, model, point = self.space, self.model, self.point
        slope = largest(point.gradient) / (1 + largest(point.x))
        if model.has_objective:
            space.kkt.load(space.hessian.at(point, self.y), point.jacobian, slope)
        else:
            space.kkt.load(space.flat, point.jacobian, 1.0)
            self.damping = 1.0
        limit = space.step_limit(point.x)
        dampings = raises = 0
        while True:
            space.shift.reset(self.damping)
            qp = space.subproblem(point, point.gradient, self.elastic, self.distance)
            solution = space.solve(qp, self.y * (not space.kkt.is_dense or T("ywarm", 1)), self.states)
            while self._climbs(solution) and space.shift.increase():
                solution = space.solve(qp, self.y, self.states)
            if space.shift.level and T("margin", 0.3) and solution.solved:
                p = solution.step
                if self._curvature(p) * p.dot(p) < T("margin", 0.3) * p.dot(space.shift.diagonal * p) and (largest(p) > T("margind", 2) * self.distance):
                    space.shift.increase(2.0)
                    solution = space.solve(qp, solution.y, solution.states)
            self.states = solution.states
            reach = space.reach(solution.step)
            runaway = not solution.solved and largest(solution.step) > 1e3 * limit
            if runaway:
                reach = largest(solution.step)
            if (reach > T("over", 10) * limit or runaway) and dampings < 2 and model.has_objective:
                dampings += 1
                self.damping = max(self.damping + self._curvature(solution.step) * (reach / limit - 1), slope / limit * T("dfl", 1e-3))
                if runaway and self.length == 1.0:
                    self.damping = min(self.damping, slope / limit * 1e-3)
                continue
            if (np.abs(solution.states) == 2).any():
                self.progress.flags += "i"
                if not self._reduces_violation(solution, T("steer", 0.1)) and raises < T("nraise", 1) and self.elastic < LARGEST_ELASTIC_WEIGHT:
                    raises += 1
                    self.elastic *= T("eup", 100)
                    continue
            else:
                self.elastic = min(max(self.elastic, T("eadapt", 10) * largest(solution.y)), LARGEST_ELASTIC_WEIGHT)
            return qp, solution

    def _extended_step(self, qp: QP, solution: QPSolution) -> Step | None:
        space = self.space
        length = largest(solution.step)
        if not (space.shift.level and solution.solved and self.length == 1.0 and space.hessian.is_exact and T("ext", 1)):
            return None
        radius = min(T("extgrow", 3) * self.distance, space.step_limit(self.point.x))
        if radius < 1.5 * length:
            return None
        longer = extend(qp, solution, radius)
        if longer is None:
            return None
        step = search(space, self.filter, self.point, qp, longer, False, max(2 * length / largest(longer.step), 0.3) if T("extback", 0) else 1.0)
        if step is not None:
            solution.step, solution.y = longer.step, longer.y
        return step

    def _climbs(self, solution: QPSolution) -> bool:
        """A local solution of a nonconvex QP can lie uphill, beyond a ridge."""
        step, point = solution.step, self.point
        if point.gradient.dot(step) <= 0 or self.space.kkt.curvature.is_convex:
            return False
        return self._curvature(step, True) < -1e-10 * self.space.kkt.stiffness

    def _curvature(self, step: Vector, signed: bool = False) -> float:
        """The QP's curvature along the step, per unit of squared length."""
        product = self.space.kkt.product(np.concatenate((step, np.zeros(self.model.m))))
        bend = step.dot(product[: len(step)] + self.space.shift.diagonal * step)
        return max(float(bend / max(step.dot(step), 1e-300)), -np.inf if signed else 0.0)

    def _reduces_violation(self, solution: QPSolution, share: float = T("elmin", 1e-2)) -> bool:
        point, model = self.point, self.model
        if solution.solved and not (np.abs(solution.states) == 2).any():
            return True
        linearized = model.shortfall(point.c + model.times(point.jacobian, solution.step))
        return float(np.abs(linearized).sum()) <= (1 - share) * point.violation + 1e-9

    def _has_converged(self, iterate: Iterate, solution: QPSolution) -> bool:
        space, point = self.space, self.point
        if not space.is_optimal(iterate.errors):
            return False
        self.acceptable = iterate
        self.passes += 1
        settings = space.settings
        tolerance = settings.major_optimality_tolerance * (T("gain", 1e-2) if space.hessian.is_exact else T("qngain", 1e-1))
        gain = abs(float(point.gradient.dot(solution.step)))
        settled = gain <= tolerance * max(abs(point.f), min(1.0, abs(self.model.weight)))
        settled &= iterate.errors.violation <= settings.major_feasibility_tolerance
        return settled or self.passes > T("passes", 50)

    def _finish(self, iterate: Iterate, solution: QPSolution) -> Iterate:
        """The QP step in hand doubles the correct digits, and lands variables on their bounds."""
        space, point, n = self.space, self.point, self.model.n
        off_bounds = solution.step[solution.states[:n] != 0].any()
        sizeable = (np.abs(solution.step) > 1e-9 * (1 + np.abs(point.x))).any()
        at_limit = self.progress.majors >= space.settings.major_iterations_limit
        if at_limit or not (off_bounds or (sizeable and space.hessian.is_exact)):
            return iterate
        trial = self.model.evaluate_fully(landing(space, point, solution.step, solution.states))
        if trial is None:
            return iterate
        final = space.iterate(trial, solution.y * self.model.has_objective, solution.states)
        old, new = iterate.errors, final.errors
        closer = max(new.feasibility, new.optimality) <= max(old.feasibility, old.optimality)
        if not (space.is_optimal(new) and (closer or off_bounds)):
            return iterate
        self.progress.record(final, 1.0)
        return final

    def _leave_saddle(self, iterate: Iterate, qp: QP) -> bool:
        space = self.space
        if not space.hessian.is_exact or space.kkt.curvature.is_convex or self.escapes >= T("escapes", 10):
            return False
        if self.saddle_point is not None and iterate.point.f >= self.saddle_point.point.f - 1e-8 * abs(iterate.point.f):
            return False
        if self.progress.majors >= space.settings.major_iterations_limit:
            return False
        point = saddle.escape(space, iterate, qp)
        if point is None:
            return False
        self.escapes += 1
        self.saddle_point, self.acceptable, self.passes = iterate, None, 0
        self.point, self.y, self.states, self.length = point, iterate.y, space.states_at(point), 1.0
        self.distance = largest(point.x - iterate.point.x)
        self.filter.clear()
        self.records = [np.inf, np.inf, np.inf]
        self.progress.flags += "n"
        return True

    def _is_unbounded(self, iterate: Iterate) -> bool:
        settings, model = self.space.settings, self.model
        runs_away = self.point.f / abs(model.weight) < -settings.unbounded_objective
        runs_away |= largest(model.user_x(self.point.x)) > settings.unbounded_step_size
        return runs_away and self.space.is_feasible(iterate.errors)

    def _has_stalled(self, iterate: Iterate) -> bool:
        point, errors = iterate.point, iterate.errors
        feasible = self.space.is_feasible(errors)
        if feasible and (self.best is None or errors.optimality < self.best.errors.optimality or point.f < self.best.point.f - 1e-8 * abs(point.f)):
            self.best = iterate
        objective, violation, optimality = self.records
        gained = False
        if point.f < objective - 1e-10 * abs(point.f) and (errors.feasibility < T("stallfeas", 1e-3)):
            self.records[0], gained = point.f, True
        if point.violation < 0.9 * violation and not feasible:
            self.records[1], gained = point.violation, True
        if errors.optimality < 0.5 * optimality and feasible:
            self.records[2], gained = errors.optimality, True
        self.idle = 0 if gained else self.idle + 1
        if self.idle > (T("idle", 20) if feasible else T("idleinf", 30)):
            self.idle = 0
            return True
        return False

    def _take(self, step: Step, solution: QPSolution) -> None:
        old, length = self.point, step.length
        if self.model.has_objective:
            if step.was_cut and length < T("cutdamp", 0.2) and (self.space.hessian.is_exact or T("qndamp", 0)):
                self.damping += self._curvature(solution.step) * T("dampshare", 0.3) / length
            elif length == 1.0 or not step.was_cut:
                self.damping *= T("dampdown", 0.1)
                if self.damping < T("dampzero", 1e-3) * self._curvature(solution.step):
                    self.damping = 0.0
            self.y = self.y + (length if self.y.any() or T("y1", 0) else 1.0) * (solution.y - self.y)
            self.space.hessian.update(old, step.point, solution.y if T("qny", 0) else self.y)
        self.point, self.length = step.point, length
        self.distance = max(length * largest(solution.step), 1e-8)

    def _recover(self, iterate: Iterate, solution: QPSolution, stalled: bool) -> Outcome | None:
        space, model = self.space, self.model
        self.length = 0.0
        if model.problem.functions.sharpen() and model.differentiate(self.point):
            self.progress.flags += "c"
            return None
        if not space.is_feasible(iterate.errors):
            return self._restore(iterate)
        self.failures += 1
        if self.failures <= T("nfail", 3):
            self.filter.clear()
            self.progress.flags += "R"
            if not space.hessian.reset():
                self.damping += 100 * self._curvature(solution.step)
            return None
        return Outcome(Info.CANNOT_IMPROVE, self.best or iterate)

    def _restore(self, iterate: Iterate) -> Outcome | None:
        space, model, entry = self.space, self.model, self.point
        self.restorations += 1
        if self.restorations > T("nrest", 30):
            return Outcome(Info.CANNOT_SATISFY, self.best or iterate)
        self.filter.remember(merit(entry))
        noise = space.noise(entry)
        goal = T("rgoal", 0.1) ** min(self.restorations, T("rpow", 3)) * entry.violation * model.has_objective

        def is_enough(point: Point) -> bool:
            if largest(point.shortfall / model.scale[model.n :]) <= 1e-2 * space.settings.major_feasibility_tolerance:
                return True
            return point.violation <= goal and self.filter.admits(merit(point), noise)

        outcome = restore(space, entry, is_enough)
        point = outcome.iterate.point
        if outcome.info != Info.FEASIBLE_POINT:
            if not space.is_feasible(outcome.iterate.errors):
                if self.best is not None:
                    return Outcome(Info.CANNOT_IMPROVE, self.best)
                return outcome
            # The rows hold to the tolerance and can do no better, so ask no more of them.
            model.absorb(point)
        if not self.filter.admits(merit(point), noise):
            self.filter.clear()
        self.point, self.states, self.length = point, space.states_at(point), 1.0
        self.records[1] = point.violation
        if T("ry", 1) and model.has_objective:
            self.y = np.zeros(model.m)
            self.damping = T("damp0", 0.1) * largest(point.gradient) / (1 + largest(point.x))
            self.elastic = space.settings.elastic_weight * T("ew", 1e-2) * max(1.0, largest(point.gradient))
            if T("rreset", 1):
                space.hessian.reset()
        return None
