"""Chooses the order and the step that meet a tolerance: first without noise, and then with random pilots."""

from collections.abc import Sequence
from dataclasses import replace

from seston.ensembles.planning.options import DEFAULT_REPLICATES
from seston.ensembles.planning.pilot_errors import MEAN, MEASURE, PROBABILITY, SD, Error, NoiselessPilots, paired_errors
from seston.ensembles.planning.pilots import PilotRun, Pilots, in_parts, joined, with_order
from seston.ensembles.planning.step_error import (
    LONGEST_PILOT,
    PAIRS_FOR_MORE_PIECES,
    Judgement,
    affordable_pairs,
    work_seconds,
)
from seston.errors import warn
from seston.model.times import format_duration
from seston.stochastic.jit.sizes import WIDE
from seston.stochastic.simulation import Simulation

# Choosing a step tries no step that is more than this many times shorter than the model's.
MOST_PARTS = 2**14
# If no step meets the tolerance even early in the run, the step is cut in at most this many parts.
FALLBACK_PARTS = 16
# The random pilots of one step begin with so many pairs, and may take so many seconds for each scenario.
FIRST_PAIRS = 128
RANDOM_SECONDS = 1.2
# What does not vary among them may wait for a rare event, and is looked for with at least so many pairs.
PAIRS_FOR_RARE_EVENTS = 8192
# Their extrapolation is rough, so they aim at this share of the tolerance where that is cheap.
MARGIN = 0.75
# They have a seed of their own, so that a model gets the same step under every seed.
PILOT_SEED = 0
# How a warning names each kind of statistic.
STATISTICS = {MEAN: "mean of", SD: "standard deviation of", MEASURE: "measure", PROBABILITY: "probability of"}


def with_chosen_step(given: Pilots, tolerance: float, order: int | None) -> tuple[Simulation, Judgement]:
    """Chooses a step that meets the tolerance, and an order unless one is given. It gives the error that is left too.

    The step is the model's own, or a whole part of it. The first order serves if the step does as it is, or if the
    second does not.
    """
    # Each trial is an order, and whether the step may be cut.
    trials = [(order or 2, True)]
    if not order and given.simulation.order == 1:
        # The first order comes again at the end, since the second can fail where a rate switches at a threshold.
        trials = [(1, False), (2, True), (1, True)]
    failed: list[tuple[NoiselessPilots, list[int]]] = []
    for each, may_cut in trials:
        pilots = replace(given, simulation=with_order(given.simulation, each))
        noiseless = NoiselessPilots(pilots, LONGEST_PILOT)
        candidates = [1]
        if may_cut:
            powers_of_two = (2**exponent for exponent in range(1, MOST_PARTS.bit_length()))
            candidates += filter(noiseless.affordable, powers_of_two)
        parts = next((parts for parts in candidates if _worst(noiseless.errors(parts)).most <= tolerance), None)
        if parts is None:
            if may_cut:
                failed.append((noiseless, candidates))
            continue
        search = _RandomSearch(pilots, tolerance, candidates[-1])
        needed = search.parts_from(parts)
        if search.meets_tolerance or may_cut:
            errors = [error.for_step(parts / needed) for error in noiseless.errors(parts)] + search.errors
            _warn_if_unmet(pilots, tolerance, needed, search)
            return in_parts(pilots.simulation, needed), Judgement(errors, search.pairs)
    noiseless, candidates = failed[0]
    parts = _settle_for_less(noiseless, tolerance, candidates)
    return in_parts(noiseless.pilots.simulation, parts), Judgement(noiseless.errors(parts))


def _worst(errors: Sequence[Error]) -> Error:
    return max(errors, key=lambda error: error.most)


class _RandomSearch:
    """Halves the step until random pilots find no error above the tolerance.

    Pilots tell an error best where the step is long. So what they have found there is kept, and is taken to fall with
    the step. An error that they can neither show nor rule out makes the step shorter only while that is cheap.
    """

    def __init__(self, pilots: Pilots, tolerance: float, most_parts: int) -> None:
        self._pilots = replace(pilots, simulation=replace(pilots.simulation, seed=PILOT_SEED))
        self._tolerance = tolerance
        self._most_parts = most_parts
        # The errors at the present step, and the pairs of pilots at the step that had most.
        self.errors: list[Error] = []
        self.pairs = 0
        self.meets_tolerance = True

    def parts_from(self, parts: int) -> int:
        """Gives the parts in which to cut the step, which are no fewer than these."""
        if not self._pilots.are_random:
            return parts
        while True:
            self._measure(parts)
            if not self._calls_for_halving(parts):
                return parts
            self.meets_tolerance = parts < self._most_parts
            if not self.meets_tolerance:
                return parts
            parts *= 2
            self.errors = [error.for_step(1 / 2) for error in self.errors]
            if self.errors and _worst(self.errors).most <= MARGIN * self._tolerance:
                return parts

    def too_large(self) -> list[Error]:
        """Lists the errors that the pilots have shown to be above the tolerance."""
        return [error for error in self.errors if error.shown > self._tolerance]

    def _calls_for_halving(self, parts: int) -> bool:
        may_be_too_large = any(error.seen and error.most > MARGIN * self._tolerance for error in self.errors)
        return bool(self.too_large()) or (may_be_too_large and self._is_cheap(2 * parts))

    def _is_cheap(self, parts: int) -> bool:
        simulation = self._pilots.simulation
        return parts * work_seconds(simulation, DEFAULT_REPLICATES) <= RANDOM_SECONDS * len(simulation.scenarios)

    def _measure(self, parts: int) -> None:
        """Runs ever more pilots until they can tell, and adds their errors to what is known."""
        pilots = self._pilots
        seconds = RANDOM_SECONDS * pilots.cases
        enough = 2 * PAIRS_FOR_MORE_PIECES
        pieces = next((each for each in (8, 4) if affordable_pairs(pilots, each * parts, seconds) >= enough), 2)
        most_pairs = affordable_pairs(pilots, pieces * parts, seconds)
        if not (most_pairs or self.errors):
            most_pairs = min(affordable_pairs(pilots, pieces * parts, LONGEST_PILOT), WIDE)
        runs: list[list[PilotRun]] = []
        errors: list[Error] = []
        pairs = 0
        while pairs < most_pairs and not self._can_tell(errors, pairs):
            further = range(pairs, min(max(4 * pairs, FIRST_PAIRS), most_pairs))
            runs.append(pilots.in_pairs(parts, pieces, further))
            errors = list(paired_errors(pilots, [joined(side, axis=-1) for side in zip(*runs, strict=True)], pieces))
            pairs = further.stop
        self.pairs = max(self.pairs, pairs)
        if errors:
            self.errors = list(map(_best_of, self.errors, errors)) if self.errors else errors

    def _can_tell(self, errors: Sequence[Error], pairs: int) -> bool:
        if any(error.least > 2 * self._tolerance for error in errors):
            return True
        has_looked_enough = bool(errors) and (pairs >= PAIRS_FOR_RARE_EVENTS or all(error.seen for error in errors))
        return has_looked_enough and _worst(errors).most <= MARGIN * self._tolerance


def _best_of(expected: Error, found: Error) -> Error:
    """Joins the error to expect from a longer step with the one that was found, which counts if they disagree."""
    if found.least > expected.most or not expected.seen:
        return found
    most = min(expected.most, found.most)
    shown = min(found.shown or expected.shown, most)
    return found._replace(shown=shown, most=most, seen=True, spread=max(found.spread, expected.spread))


def _warn_if_unmet(pilots: Pilots, tolerance: float, parts: int, search: _RandomSearch) -> None:
    if search.too_large():
        error = _worst(search.too_large())
        schedule = pilots.simulation.schedule
        warn(
            f"No step that was tried meets the tolerance of {100 * tolerance:g}%. At the step of this run, "
            f"{format_duration(schedule.step / parts, schedule.time_unit)}, "
            f"the {STATISTICS[error.statistic]} {error.name!r} is still off by about {error.shown:.2%}."
        )


def _settle_for_less(noiseless: NoiselessPilots, tolerance: float, candidates: Sequence[int]) -> int:
    """Gives the parts that meet the tolerance in the first tenth of the run, and warns that none do in all of it."""
    schedule = noiseless.pilots.simulation.schedule
    early = slice(max(2, schedule.saves // 10))
    good_early = (parts for parts in candidates if _worst(noiseless.errors(parts, early)).most <= tolerance)
    parts = next(good_early, min(candidates[-1], FALLBACK_PARTS))
    error = _worst(noiseless.errors(candidates[-1]))
    verdict = f"is still off by about {error.most:.2%} of its peak" if error.most < 1 else "does not settle"
    shortest_step = format_duration(schedule.step / candidates[-1], schedule.time_unit)
    chosen_step = format_duration(schedule.step / parts, schedule.time_unit)
    warn(
        f"No step that was tried meets the tolerance of {100 * tolerance:g}%. At a step of {shortest_step}, "
        f"{error.name!r} {verdict}. The model may be chaotic, and then no step will do: trust its statistics but "
        "not its timing, or shorten the run. It may also be stiff, or the tolerance too small. "
        f"This run has a step of {chosen_step}."
    )
    return parts
