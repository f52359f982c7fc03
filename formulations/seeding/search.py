"""The search for the best optimum of a user's problem: guesses that differ in kind, each solved on a coarse mesh.

It stops early while all guesses lead to one optimum. Once they differ, it goes on until the best has been met several
times, or its work is spent.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.direct.arc_length import by_arc_length, by_time, has_close_approach
from formulations.direct.coarse import solve_coarsely
from formulations.direct.mesh import free_mesh
from formulations.direct.postprocessing import trajectory_of
from formulations.seeding.coasts import Coasts
from formulations.seeding.guesses import InitialGuess, first_guesses, random_guess, steady_flights
from formulations.seeding.matching import matched_guesses
from formulations.seeding.own_direct import FILLETS, first_meshes, is_linear
from formulations.seeding.reformulation import Reformulation
from ocp import budget
from ocp.analysis.scales import phase_scales
from ocp.language.problem import Problem
from ocp.phased_solution import joined
from ocp.solution import Solution, Trajectory, resample
from ocp.statement import Array, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

_SEED = 2026
_LEAST_STARTS, _MOST_STARTS = 3, 40
_WORK, _MOST_WORK, _WORK_EACH = 10.0, 30.0, 3.5  # once the best has been met twice; in any case; for one guess
_DOUBT_WORK = 1.5  # the least, once guesses have failed or led to different optima
_PROBE_WORK = 0.02  # for each further guess at an easy problem
_SET_UP_WORK = 0.03  # of a guess, beside IPOPT
_INTERVALS, _SWITCHED_INTERVALS = 8, 80
_SAME_COST, _SAME_PATH = 0.06, 0.15  # of the scales: what a coarse mesh may be off by
_HOPELESS = 1.0  # of the best's scale: a guess that is so much dearer is not refined
_CLEARLY = 2e-3  # of the scale: cheaper than an exact answer
_NOISE = 1e-4  # of a scale
_FINALISTS = 3
_POOL_WORK = 4.0  # less is not worth starting other processes for


class LocalOptimum(NamedTuple):
    """Where a guess has led. `guess` is that path, with its mesh; `cost` is always minimised."""

    guess: InitialGuess
    cost: float
    scale: float  # of the cost
    sizes: Array  # of the states
    is_converged: bool = True

    def is_like(self, other: LocalOptimum) -> bool:
        if abs(self.cost - other.cost) > _SAME_COST * max(self.scale, other.scale):
            return False
        fractions = np.linspace(0, 1, 41)
        apart = [
            np.append(
                np.abs(_sampled(own, fractions) - _sampled(theirs, fractions)).mean(axis=0) / self.sizes,
                (own.duration - theirs.duration) / sum(path.duration for path in self.guess.paths),
            )
            for own, theirs in zip(self.guess.paths, other.guess.paths, strict=True)
        ]
        return bool(np.abs(apart).max() < _SAME_PATH)

    def to_refine(self, has_switches: bool) -> InitialGuess:
        """The guess for an exact solve. On too few intervals that would miss short arcs, and find them only slowly."""
        counts = self.guess.counts
        if counts is None or not has_switches:
            return self.guess
        return self.guess._replace(counts=counts * max(1.0, _SWITCHED_INTERVALS / counts[-1]))

    def may_beat(self, cost: float) -> bool:
        return self.cost < cost - _CLEARLY * self.scale


def _sampled(path: Trajectory, fractions: Array) -> Array:
    return resample(fractions * path.duration, path.time, path.states)


def optimum_of(reformulation: Reformulation, solution: Solution, name: str) -> LocalOptimum:
    parts = solution.parts
    scales = phase_scales([part.statement for part in parts], [part.trajectory for part in parts])[0]
    guess = reformulation.guess_of(solution)._replace(name=name)
    return LocalOptimum(guess, parts[0].statement.sense * solution.objective, scales.cost, scales.states)


def _coarse_optimum(
    reformulation: Reformulation, ceiling: float, initial: InitialGuess, density: float = 1.0, work: float = _WORK_EACH
) -> LocalOptimum | None:
    statements, guesses = reformulation.cut(initial.paths)
    # A control that switches has one value in each interval, where another has three.
    steps = initial.counts is None and any(hamiltonian_of(each.model).switched for each in statements)
    meshes = first_meshes(statements, guesses, initial, density * _INTERVALS * (1 + steps))
    stated = statements, meshes, guesses
    if by_length := initial.counts is not None and len(guesses) == 1 and has_close_approach(statements[0], guesses[0]):
        restated, guess = by_arc_length(statements[0], guesses[0])
        mesh = free_mesh(np.linspace(0, guess.duration, len(meshes[0].nodes)), meshes[0].pins.shape[1])
        stated = [restated], [mesh], [guess]
    if (coarse := solve_coarsely(*stated, density * work, ceiling)) is None:
        return None
    found = coarse.phases
    paths = [_without_noise(trajectory_of(each), each.scales.states) for each in found]
    counts = 2 * np.interp(paths[0].time, found[0].mesh.nodes, range(len(found[0].mesh.nodes)))
    parts = [
        Solution(statement, by_time(path) if by_length else path, (), statement.sense * each.cost, "", "")
        for statement, path, each in zip(statements, paths, found, strict=True)
    ]
    optimum = optimum_of(reformulation, joined(parts), initial.name)._replace(is_converged=coarse.is_converged)
    return optimum._replace(guess=optimum.guess._replace(counts=counts)) if len(found) == 1 else optimum


def _without_noise(path: Trajectory, scales: Array) -> Trajectory:
    """A state that stays at zero to the coarse tolerance is made zero, or its noise would become its scale."""
    return replace(path, states=path.states * (np.abs(path.states).max(axis=0) > _NOISE * scales))


def has_convex_cost(statements: Sequence[Statement]) -> bool:
    """Whether the cost is linear, or a convex quadratic."""
    for statement in statements:
        model = statement.model
        cost, variables = model.running_cost + model.final_cost, ca.vertcat(model.x, model.u)
        if not ca.is_quadratic(cost, variables):
            return False
        hessians = [ca.hessian(each, variables)[0] for each in (model.running_cost, model.final_cost)]
        curvature = ca.Function("curvature", [model.t, model.p], [ca.diagcat(*hessians)], {"allow_free": True})
        if curvature.has_free():
            return False
        for time in np.linspace(0, statement.duration or 1, 7):
            if (values := np.linalg.eigvalsh(curvature(time, statement.parameters).full()))[0] < -1e-12 * values[-1]:
                return False
    return True


class Search:
    """The guesses tried so far, and the distinct optima that they led to, the cheapest first."""

    def __init__(self, reformulation: Reformulation) -> None:
        self.reformulation = reformulation
        is_cornered = any(lookup.is_linear for each in reformulation.stated for lookup in each.lookups)
        self._rounded = replace(reformulation, fillet=FILLETS[0]) if is_cornered else reformulation
        self.optima: list[LocalOptimum] = []
        self._unconverged: list[LocalOptimum] = []
        self.usual: LocalOptimum | None = None  # the exact answer from the first guess, if there is one
        self.tried, self.has_lost_the_first = 0, False
        self._hits: list[int] = []
        self._shifts, self._has_run = 0, False
        self._guesses = self._all_guesses()

    @property
    def is_needless(self) -> bool:
        """Whether the first guess should stand if it works: the user gave it, or there is no other optimum."""
        stated = self.reformulation.stated
        return self.reformulation.hints.has_path or (all(map(is_linear, stated)) and self._has_convex_cost)

    @cached_property
    def _has_convex_cost(self) -> bool:
        return has_convex_cost(self.reformulation.stated)

    def looks_convex(self, corrections: int) -> bool:
        """Whether the cost is convex, and IPOPT met no negative curvature on its way from the first guess."""
        return not corrections and self._has_convex_cost

    @property
    def has_switches(self) -> bool:
        return any(hamiltonian_of(each.model).switched for each in self.reformulation.stated)

    def _all_guesses(self) -> Iterator[InitialGuess]:
        """The usual first guess, and then each kind in turn. Matched shots are for where collocation does badly."""
        hints, random = self.reformulation.hints, np.random.default_rng(_SEED)
        usual = first_guesses(hints)
        yield next(usual)
        coasts = Coasts(hints)
        self._shifts = min(len(coasts.shifts), 8)
        blends, randoms = coasts.guesses(random), iter(partial(random_guess, hints, random), None)
        in_turn = itertools.chain.from_iterable(itertools.zip_longest(usual, randoms))
        others = itertools.chain(steady_flights(hints), filter(None, in_turn))
        batches = matched_guesses(coasts, random)
        is_close = coasts.shifts and has_close_approach(hints.statements[0], coasts.blend(coasts.shifts[0]).paths[0])
        for count in itertools.chain([1], itertools.repeat(1 + self._shifts // 2)):
            is_lost = self.tried >= _LEAST_STARTS and not self.optima
            matched = next(batches, []) if is_lost or (is_close and not self._is_easy) else []
            yield from matched or [*itertools.islice(blends, count), next(others)]

    def add_usual(self, solution: Solution) -> None:
        """Count an answer from the first guess, which then is not solved again."""
        if not self.tried:
            self.usual = optimum_of(self.reformulation, solution, next(self._guesses).name)
            self._add(self.usual)

    def _add(self, found: LocalOptimum | None) -> None:
        self.tried += 1
        if found is None or not found.is_converged:
            self._unconverged += [found] if found else []
            self.has_lost_the_first |= self.tried == 1
            return
        same = next((index for index, each in enumerate(self.optima) if each.is_like(found)), None)
        if same is None:
            self.optima.append(found)
            self._hits.append(1)
        else:
            self._hits[same] += 1
            if found.cost < self.optima[same].cost and self.optima[same] is not self.usual:
                self.optima[same] = found
        ranked = sorted(zip(self.optima, self._hits, strict=True), key=lambda pair: pair[0].cost)
        self.optima, self._hits = (list(each) for each in zip(*ranked, strict=True))

    @property
    def candidates(self) -> list[LocalOptimum]:
        """The optima; or, if no guess has converged, the nearly feasible paths at which IPOPT was stopped."""
        return self.optima or sorted(self._unconverged, key=lambda each: each.cost)

    def distinct(self, costs: Sequence[float], least: float) -> list[float]:
        """Those of these coarse costs that are clearly dearer than `least`, and than each other."""
        kept = [least]
        for cost in sorted(costs):
            kept += [cost] * (cost > kept[-1] + _SAME_COST * self.optima[0].scale)
        return kept[1:]

    @property
    def _is_easy(self) -> bool:
        """Whether the first guess gave an exact answer at once, and no other has led elsewhere."""
        return self.usual is not None and len(self.optima) == 1

    def _is_done(self, work: float) -> bool:
        if work > _MOST_WORK or self.tried >= _MOST_STARTS:
            return True
        if not self.optima:  # either there is no path at all, or the first guess shows the problem too large to search
            return work > _WORK_EACH and (self.tried == 1 or self.tried >= _MOST_STARTS / 2)
        best = self.optima[0]
        hits = sum(
            count
            for each, count in zip(self.optima, self._hits, strict=True)
            if each.cost < best.cost + 0.01 * best.scale  # as a mirror image does
        )
        if self._is_easy or hits == self.tried:  # a guess that failed has confirmed nothing
            return self.tried >= _LEAST_STARTS and (hits > 1 or work > _DOUBT_WORK)
        # With a free duration, each shift of the coasts stands for another number of revolutions.
        shifts = self._shifts * (not self.reformulation.stated[0].duration)
        is_wide = self.tried >= 2 * _LEAST_STARTS + shifts or work > _WORK * (2 if shifts > 1 else 1)
        is_wide &= work + _SET_UP_WORK * self.tried > _DOUBT_WORK
        return is_wide and hits >= (2 if work > _WORK else 3)

    def run(self, starts: int | None = None, least_work: float = 0.0) -> None:
        """Go on to `starts` guesses in all; by default for `least_work`, and then for as long as it seems to pay."""
        spent = budget.current()
        first_work, first_tried = spent.work_done, self.tried
        if self._has_run:
            return None
        self._has_run = True
        while spent.seconds_left > 0 and spent.work_done < spent.most_work:
            work = spent.work_done - first_work
            has_spare = work + _SET_UP_WORK * self.tried < least_work
            if self.tried >= starts if starts else self._is_done(work) and not has_spare:
                break
            if starts and work / max(self.tried - first_tried, 1) * (starts - self.tried) > _POOL_WORK:
                return self._on_all_cores(starts)
            is_listed = starts or not self.optima
            ceiling = math.inf if is_listed else self.optima[0].cost + _HOPELESS * self.optima[0].scale
            is_probe = self._is_easy and self.tried < _LEAST_STARTS and not starts
            spent.doing.append(f"searching, start {self.tried + 1}")
            try:
                each = max(least_work, _PROBE_WORK) if is_probe else _WORK_EACH
                self._add(_coarse_optimum(self._rounded, ceiling, next(self._guesses), work=each))
            finally:
                spent.doing.pop()
        return None if starts else self._rank_finalists()

    def _on_all_cores(self, starts: int) -> None:
        from formulations.machine_code.jit import cores
        from formulations.workers import Workers

        guesses = list(itertools.islice(self._guesses, starts - self.tried))
        solve = partial(_in_a_worker, self._rounded.problem, self._rounded.fillet)
        with Workers(min(cores(), len(guesses))) as workers:
            for found in workers.map(solve, guesses):  # in order, so that the answer does not depend on the cores
                self._add(found)

    def _rank_finalists(self) -> None:
        """Solve those that are too close to call on meshes twice as fine."""
        best = self.optima[0] if self.optima else None
        close = [each for each in self.optima if best and each.cost < best.cost + 2 * _SAME_COST * best.scale]
        if len(close) < 2 or close[-1].cost < close[0].cost + 1e-3 * close[0].scale:
            return
        for index, each in enumerate(close[:_FINALISTS]):
            finer = None if each is self.usual else _coarse_optimum(self._rounded, math.inf, each.guess, 2.0)
            if finer and finer.is_converged:
                self.optima[index] = finer
        self.optima.sort(key=lambda each: each.cost)


def _in_a_worker(problem: Problem, fillet: float, guess: InitialGuess) -> LocalOptimum | None:
    return _coarse_optimum(Reformulation(problem, fillet=fillet), math.inf, guess)


def search_of(problem: Problem) -> Search:
    """One search serves all the methods of a call."""
    known = budget.current().searches
    if id(problem) not in known:
        known[id(problem)] = Search(Reformulation(problem))
    return known[id(problem)]
