"""`seston.rare`: probabilities that are too small to find by counting replicates."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.rare.findings import Rare, RareEstimate
from seston.analysis.rare.scores import score_of
from seston.analysis.rare.splitting import SplittingRun, first_indices, split
from seston.arrays import Floats
from seston.ensembles.kinship import groups_of
from seston.ensembles.planning.flags import parse_share, whole_number
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, STEP_CHECK, Options
from seston.ensembles.planning.plan import Plan, make_plan
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.scheduling.threads import JobRunner
from seston.ensembles.statistics.cautions import MORE_GROUPS, warn_of_few_groups
from seston.ensembles.statistics.intervals import is_too_skewed
from seston.errors import InputError, collect_warnings, suggest, warn
from seston.io.results.group_kinds import GROUPS_ARE
from seston.messages import option, worded_all
from seston.model.expressions.parser import TIME_NAMES
from seston.model.expressions.trees import Tree
from seston.model.reading.catalog import ModelSource
from seston.model.switches import Switches
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.incidents import Incidents
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.simulation import Simulation

PILOT_RUNS = 12
# The number of runs that a precision needs is kept between these.
LEAST_RUNS = 32
MOST_RUNS = 1000
# Where steps change nothing, a run is given this many, as places to split at.
FREE_STEPS = 512
# About as many replicates as all the runs advance, for the warning of a very long run (inferred).
NOMINAL_REPLICATES = 10**6
# Past this relative standard error, a few runs carry the whole estimate, and its interval cannot be trusted.
HOPELESS_ERROR = 0.35
# The logarithm of an interval's end lies no further than this from that of the estimate, so that it stays a number.
MOST_REACH = 100.0


def rare(
    model: ModelSource,
    *,
    outcome: str,
    score: str | None = None,
    precision: str | float = "10%",
    runs: int | None = None,
    **options: Any,
) -> Rare:
    """Estimates the probability of an outcome that is too rare to count, by multilevel splitting.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    outcome
        The outcome's name.
    score
        An expression that gets smaller as the outcome gets closer, such as "zoo" for extinction. By default it comes
        from the outcome's condition.
    precision
        How far the interval may reach to either side, as a share of the probability.
    runs
        The number of independent runs. By default, there are enough for that precision.
    **options
        The keywords of `run`.

    Returns
    -------
    dict
        The findings: the `probability`, and its interval from `lower` to `upper`. If the outcome
        cannot be reached, these are None, and `warnings` says why.
    """
    if runs is not None:
        runs = whole_number(runs, option("runs"), 2, 100_000)
    chosen = Options.of(options, (*ENSEMBLE_OPTIONS, *OUTPUT_OPTIONS, STEP_CHECK, "replicates"))
    outcome = str(outcome).replace(" ", "")
    with collect_warnings() as collected:
        plan = make_plan(model, chosen)
        wanted_precision = parse_share(precision, option("precision"))
        _check_question(plan, outcome)
        simulation = _with_places_to_split(plan.simulation)
        _refuse_hopeless_run(simulation)
        score_formula = score_of(simulation.model, outcome, score)
        with scheduler_of(chosen) as scheduler:
            run_jobs = scheduler.job_runner(simulation)
            with progress_bar(plan.title, chosen.progress) as show:
                finished = _split_enough(run_jobs, outcome, score_formula, runs, wanted_precision, show)
                show(1)
        incidents = Incidents()
        for run in finished:
            incidents.include(run.incidents)
        warn_of_incidents(incidents, simulation)
        estimate = _estimate(finished, outcome, simulation)
    return {
        "model": simulation.model.name,
        "outcome": outcome,
        "method": simulation.method.name,
        "seed": simulation.seed,
        **estimate,
        "runs": len(finished),
        "time_unit": simulation.model.time_unit,
        "start": plan.settings.start,
        "warnings": worded_all(collected),
    }


def _check_question(plan: Plan, outcome: str) -> None:
    """Refuses a run that is not random, and an outcome that the model does not have."""
    model = plan.simulation.model
    method = plan.simulation.method
    if not method.stepped or len(plan.replicates) == 1:
        raise InputError(
            f"{option('method')}: under {method.name} nothing is random, so no outcome is rare. Use poisson or exact."
        )
    if outcome not in model.outcomes:
        raise InputError(
            f"{option('outcome')}: {model.name} has no outcome {outcome!r}. {suggest(outcome, model.outcomes)}"
        )
    if model.outcomes[outcome].yearly:
        warn(f"{outcome!r} is counted per year, but this is its probability in any year of the run.")


def _with_places_to_split(simulation: Simulation) -> Simulation:
    """Gives the simulation many short steps to split between, if its steps change nothing else."""
    model = simulation.model
    used_by_rates = model.sources(name for formula in model.rate_formulas for name in formula.names)
    if (
        used_by_rates & {*TIME_NAMES, *model.forcing}
        or Switches(model).varies_between_jumps(model.event_formulas)
        or simulation.method.needs_step(model)
    ):
        return simulation
    return simulation.rescheduled(step=simulation.schedule.duration / FREE_STEPS, calendar_steps=False, save_months=0)


def _refuse_hopeless_run(simulation: Simulation) -> None:
    """Refuses a run that would never end. Only its opening is judged, since splitting drops what grows."""
    opening = simulation.rescheduled(duration=simulation.schedule.duration / 20)
    seconds_per_step(opening, NOMINAL_REPLICATES)


def _split_enough(
    run_jobs: JobRunner, outcome: str, score: Tree, runs: int | None, precision: float, show: Callable[[float], None]
) -> list[SplittingRun]:
    """Does a pilot, and then the given number of runs or enough for the precision. Each run is one job.

    The pilot sets how deep to go and how many runs to make. Its runs are given only if none of them met the outcome.
    """

    def split_runs(numbers: range, guess: float, share_before: float, share: float) -> list[SplittingRun]:
        finished: list[SplittingRun] = []

        def take(run: SplittingRun) -> None:
            finished.append(run)
            show(share_before + share * len(finished) / len(numbers))

        run_jobs((partial(split, number, outcome, score, guess) for number in numbers), take)
        return finished

    pilot = split_runs(range(PILOT_RUNS), guess=0, share_before=0, share=0.1)
    guess, relative_sd = _mean_and_relative_sd(pilot)
    if not guess:
        return pilot
    if runs is None:
        needed = math.ceil((2 * relative_sd / precision) ** 2)
        runs = min(max(needed, LEAST_RUNS), MOST_RUNS)
    return split_runs(range(PILOT_RUNS, PILOT_RUNS + runs), guess, share_before=0.1, share=0.9)


def _mean_and_relative_sd(runs: Iterable[SplittingRun]) -> tuple[float, float]:
    """Gives the mean of the runs' estimates, and their sd over that mean."""
    estimates = np.array([run.probabilities[-1] for run in runs])
    mean = float(estimates.mean())
    return mean, float((estimates / (mean or 1)).std(ddof=1))


def _estimate(runs: list[SplittingRun], outcome: str, simulation: Simulation) -> RareEstimate:
    """Joins the runs into one estimate with its interval. If they allow none, it warns why."""
    mean, relative_sd = _mean_and_relative_sd(runs)
    relative_error = relative_sd / math.sqrt(len(runs))
    no_estimate: RareEstimate = {"probability": None, "lower": None, "upper": None, "times": [], "by_time": []}
    if not mean:
        least_score = min(run.least_score for run in runs)
        warn(
            f"No run reached {outcome}, so there is no estimate. The score went from {runs[0].first_score:.4g} "
            f"no lower than {least_score:.4g}. The outcome may be impossible, or rarer than splitting can reach, "
            f"or it may need a better {option('score')}."
        )
        return no_estimate
    if relative_error > HOPELESS_ERROR:
        warn(
            f"A few of the {len(runs)} runs decide the probability of {outcome}, so there is no estimate. "
            f"Try more {option('runs')}, a shorter {option('step')}, or a better {option('score')}."
        )
        return no_estimate
    # The runs' estimates are skewed, and their mean's logarithm much less so.
    reach = float(special.stdtrit(len(runs) - 1, 0.975)) * relative_error
    factor = math.exp(max(reach, _reach_of_groups(runs, outcome, simulation)))
    schedule = simulation.schedule
    times = np.linspace(float(schedule.origin), float(schedule.end), 201)
    by_time = np.mean([_probabilities_by(times, run) for run in runs], axis=0)
    return {
        "probability": min(mean, 1),
        "lower": min(mean, 1) / factor,
        "upper": min(mean * factor, 1),
        "times": times.tolist(),
        "by_time": by_time.tolist(),
    }


def _reach_of_groups(runs: list[SplittingRun], outcome: str, simulation: Simulation) -> float:
    """Gives how far the interval reaches, as a share, if the runs share their starts or the rows of a posterior."""
    by_origin = np.concatenate([run.by_origin for run in runs])
    if not len(by_origin):
        return 0.0
    groups = groups_of(simulation, np.concatenate([first_indices(PILOT_RUNS + number) for number in range(len(runs))]))
    if groups.are_single:
        return 0.0
    relative = by_origin / by_origin.mean()
    warn_of_few_groups(groups, [(outcome, relative)])
    for kind, grouping in groups.groupings.items():
        if grouping.matters_to(relative) and is_too_skewed(np.bincount(grouping.members, relative).astype(float)):
            warn(
                f"A few of the {grouping.count:,} {GROUPS_ARE[kind]} decide the probability of {outcome}. Rarer ones "
                f"may matter more, so it may lie above its interval. {MORE_GROUPS[kind]}"
            )
    return min(float(groups.variance_of_mean(relative).half_width), MOST_REACH)


def _probabilities_by(times: Floats, run: SplittingRun) -> Floats:
    """Gives one run's probability that the outcome has been met by each of these times."""
    windows_ended = np.searchsorted(run.times, times, "right")
    return np.append(0, run.probabilities)[windows_ended]
