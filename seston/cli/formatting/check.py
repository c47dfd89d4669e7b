"""The findings of `check`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.model.times import format_duration
from seston.reporting.words import Findings, figure, interval


def check_lines(findings: Findings) -> Iterator[str]:
    counts = ", ".join(f"{len(findings[kind])} {kind}" for kind in ("states", "processes", "outcomes"))
    problems = findings["unit_problems"]
    verdict = f"has {len(problems)} problem{'s' * (len(problems) > 1)} with its units" if problems else "is sound"
    yield f"{findings['model']} {verdict}: {counts}."
    if "steps" not in findings:
        yield from (*problems, *findings["warnings"])
        return
    yield (
        f"A run takes {findings['steps']:,} steps and saves {findings['saves']:,} times; "
        f"{findings['replicates']:,} replicates make {findings['output_bytes'] / 1e6:,.1f} MB."
    )
    for name, read in findings["forcing"].items():
        units = f"{read['file_units'] or 'no units given'}, read as {read['units']}" if read["units"] else "as it is"
        yield from ("", f"Forcing {name}: column {read['column']!r} of {read['file']}", f"  units  {units}")
        for step in read["conversions"]:
            facts = "".join(f"; {fact}" for fact in step["facts"])
            yield (
                f"  factor {step['units'] or 'the assumed units'} × {step['factor']:.6g}"
                + f" {step['offset']:+.6g}" * bool(step["offset"])
                + facts
            )
        yield f"  clock  column {read['time_column']!r}; {read['zone']}"
        yield f"  range  {interval(read['min'], read['max'])} {read['units']}"
        yield f"  times  {read['first']} to {read['last']}: {read['rows']:,} values, {read['missing']:,} missing"
        gaps = [f"{gap['from']} to {gap['to']}" for gap in read["gaps"]]
        usual = format_duration(read["usual_interval"], findings["time_unit"])
        listed = ", ".join(gaps[:5] + ["..."] * (len(gaps) > 5)) or "no long ones"
        yield f"  gaps   {listed}; the usual interval is {usual}"
    header = ["Process", f"Rate at the start, per {findings['time_unit']}"]
    yield from table(header, ([name, figure(rate)] for name, rate in findings["initial_rates"].items()))
