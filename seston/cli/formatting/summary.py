"""The findings of `summary`, as lines of text."""

from collections.abc import Iterator
from functools import partial

from seston.cli.formatting.printing import table
from seston.model.times import format_duration
from seston.reporting.words import (
    Findings,
    digits_for,
    figure,
    forecast_sentences,
    interval,
    moment,
    percent,
    scenario_name,
    step_sentence,
    year_name,
)


def heading(findings: Findings) -> str:
    unit, count = findings["time_unit"], findings["replicates"]
    start = f" from {moment(findings['first_time'], findings)}" if findings["start"] or findings["first_time"] else ""
    return (
        f"{findings['model']}: {count:,} replicate{'s' * (count != 1)} of {format_duration(findings['duration'], unit)}"
        f"{start}, method {findings['method']}, seed {findings['seed']}"
    )


def summary_lines(findings: Findings) -> Iterator[str]:
    scenarios = findings.get("scenarios", [findings])
    varied, several = "scenarios" in findings, findings["replicates"] > 1

    def rows(kind: str) -> Iterator[tuple[list[str], Findings]]:
        for name in scenarios[0].get(kind, ()):
            for scenario in scenarios:
                whole, label = scenario[kind][name], [scenario_name(scenario["parameters"])] if varied else []
                yield from (
                    ([f"{name} in {year_name(year, findings)}", *label], whole | each | {"difference": None})
                    for year, each in whole.get("years", {}).items()
                )
                together = {"outcomes": " in any year", "measures": " in all years"}.get(kind, "") * ("years" in whole)
                yield from [([name + together, *label], whole)] * (len(whole.get("years", ())) != 1)

    def measure(found: Findings) -> list[str]:
        values = [found["mean"], found["lower"], found["upper"], *map(found["quantiles"].get, ("0.05", "0.5", "0.95"))]
        mean, lower, upper, low, middle, high = values
        show = partial(figure, digits=digits_for([low, high], 4))
        return [
            found["units"],
            show(mean),
            *[interval(lower, upper, show), show(middle), interval(low, high, show)] * several,
        ]

    def outcome(found: Findings) -> list[str]:
        when = moment(found["median_time"], findings)
        if not several:
            return ["yes" if found["count"] else "no", when]
        cells = [percent(found["probability"]), interval(found["lower"], found["upper"], percent), when]
        if found.get("difference") is None:
            return cells + [""] * varied
        paired = interval(found["difference_lower"], found["difference_upper"], lambda share: percent(share, "+"))
        return [*cells, f"{percent(found['difference'], '+')} ({paired})"]

    def state(found: Findings) -> list[str]:
        values = [found["peak"], found["final_mean"], *map(found["final_quantiles"].get, ("0.05", "0.95"))]
        peak, final, low, high = values
        show = partial(figure, digits=digits_for(values, 4))
        spread = [figure(found["final_sd"], 3), interval(low, high, show)]
        return [found["units"], show(peak), moment(found["peak_time"], findings), show(final), *spread * several]

    yield heading(findings)
    yield from filter(None, [step_sentence(findings)])
    yield from forecast_sentences(findings)
    if not several:
        yield from table(
            ["Outcome", *["Scenario"] * varied, "Met", "At"], (a + outcome(b) for a, b in rows("outcomes"))
        )
        yield from table(
            ["Measure", *["Scenario"] * varied, "Units", "Value"], (a + measure(b) for a, b in rows("measures"))
        )
        header = ["State", *["Scenario"] * varied, "Units", "Peak", "At", "Final"]
        yield from table(header, (a + state(b) for a, b in rows("states")))
        return
    header = ["Outcome", *["Scenario"] * varied, "Probability", "95% interval", "Median time"]
    yield from table(header + ["Change from the first (95%)"] * varied, (a + outcome(b) for a, b in rows("outcomes")))
    header = ["Measure", *["Scenario"] * varied, "Units", "Mean", "95% interval", "Median", "5-95% of the runs"]
    yield from table(header, (a + measure(b) for a, b in rows("measures")))
    header = ["State", *["Scenario"] * varied, "Units", "Peak of mean", "At", "Final mean", "Final sd", "Final 5-95%"]
    yield from table(header, (a + state(b) for a, b in rows("states")))
