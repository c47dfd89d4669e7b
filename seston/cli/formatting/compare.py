"""The findings of `compare`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.cli.formatting.summary import heading
from seston.model.times import format_duration
from seston.reporting.words import Findings, figure, interval, moment, percent, scenario_name, step_verdict

_SOURCES = {"parameters": "parameters", "initial": "the initial state"}


def comparison_lines(findings: Findings) -> Iterator[str]:
    yield heading(findings)
    for scenario in findings.get("scenarios", [findings]):
        yield from ("", f"With {scenario_name(scenario['parameters'])}:") if "scenarios" in findings else ()
        yield from _states(scenario["states"], findings["baseline"])
        yield from _outcomes(scenario["outcomes"], findings)
        yield from ("", _verdict(scenario["step_check"], findings))
    names = {"ensemble": f"{findings['method']} ({findings['replicates']:,} replicates)"}
    times = ", ".join(f"{names.get(run, run)} {seconds:.3g} s" for run, seconds in findings["seconds"].items())
    yield from ("", f"Time taken: {times}")


def _states(states: Findings, baseline: str) -> Iterator[str]:
    def gap(found: Findings) -> str:
        if found["largest"] is None:
            return "-"
        size = f"{found['largest']:+.3g} ± {figure(found['largest_error'], 2)} ({found['share_of_peak']:+.1%})"
        return size + " *" * found["significant"]

    header = ["State", "Final mean", "Final euler", "Final ode", f"Largest effect of noise (mean - {baseline})"]
    yield from table(
        [*header, "Largest error of step (euler - ode)"],
        (
            [name, *map(figure, found["final"].values()), gap(found["noise_effect"]), gap(found["step_error"])]
            for name, found in states.items()
        ),
    )
    yield "Each difference is the largest during the run, with its standard error and its share of the peak."
    yield "A star marks one that is too large to come from randomness alone."
    if kinds := list(next(iter(states.values()))["spread"]):
        shares = {name: [found["spread"][kind]["share"] for kind in kinds] for name, found in states.items()}
        rows = ([name, *("-" if part is None else f"{part:.1%}" for part in parts)] for name, parts in shares.items())
        yield from table(["Spread of", *(f"From {_SOURCES.get(kind, kind + ' noise')}" for kind in kinds)], rows)


def _outcomes(outcomes: Findings, findings: Findings) -> list[str]:
    def row(found: Findings) -> list[str]:
        times = [moment(found[f"{run}_time"], findings) for run in ("euler", "ode")]
        shares = [percent(found["probability"]), interval(found["lower"], found["upper"], percent)]
        return [*shares, *times, "yes" if found["missed"] else "no"]

    header = ["Outcome", "Probability", "95% interval", "Under euler", "Under ode", "Missed without noise"]
    return table(header, ([name, *row(found)] for name, found in outcomes.items()))


def _verdict(check: Findings | None, findings: Findings) -> str:
    if check is None:
        return f"The step of {format_duration(findings['step'], findings['time_unit'])} could not be checked."
    return step_verdict(check, findings["step"], findings["time_unit"])
