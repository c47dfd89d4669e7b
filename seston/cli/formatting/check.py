"""The findings of `check`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.model.times import format_duration
from seston.reporting.words import Findings, counted, figure, interval

MOST_GAPS = 5


def check_lines(findings: Findings) -> Iterator[str]:
    counts = ", ".join(f"{len(findings[kind])} {kind}" for kind in ("states", "processes", "outcomes"))
    problems = findings["unit_problems"]
    verdict = f"has {counted(len(problems), 'problem')} with its units" if problems else "is sound"
    yield f"{findings['model']} {verdict}: {counts}."
    if "steps" not in findings:  # No run could be planned.
        yield from problems
        yield from findings["warnings"]
        return
    yield (
        f"A run takes {findings['steps']:,} steps and saves {findings['saves']:,} times; "
        f"{findings['replicates']:,} replicates make {findings['output_bytes'] / 1e6:,.1f} MB."
    )
    for name, series in findings["forcing"].items():
        yield ""
        yield from _forcing_lines(name, series, findings["time_unit"])
    header = ["Process", f"Rate at the start, per {findings['time_unit']}"]
    rows = [[name, figure(rate)] for name, rate in findings["initial_rates"].items()]
    yield from table(header, rows)


def _forcing_lines(name: str, series: Findings, time_unit: str) -> Iterator[str]:
    """Says what was read for one forcing, and how."""
    yield f"Forcing {name}: column {series['column']!r} of {series['file']}"
    if series["units"]:
        yield f"  units  {series['file_units'] or 'no units given'}, read as {series['units']}"
    else:
        yield "  units  as it is"
    for conversion in series["conversions"]:
        yield f"  factor {_conversion_text(conversion)}"
    yield f"  clock  column {series['time_column']!r}; {series['zone']}"
    yield f"  range  {interval(series['min'], series['max'])} {series['units']}"
    yield f"  times  {series['first']} to {series['last']}: {series['rows']:,} values, {series['missing']:,} missing"
    usual_interval = format_duration(series["usual_interval"], time_unit)
    yield f"  gaps   {_gaps_text(series['gaps'])}; the usual interval is {usual_interval}"


def _conversion_text(conversion: Findings) -> str:
    formula = f"{conversion['units'] or 'the assumed units'} × {conversion['factor']:.6g}"
    if conversion["offset"]:
        formula += f" {conversion['offset']:+.6g}"
    return "; ".join([formula, *conversion["facts"]])


def _gaps_text(gaps: list[Findings]) -> str:
    listed = [f"{gap['from']} to {gap['to']}" for gap in gaps[:MOST_GAPS]]
    if len(gaps) > MOST_GAPS:
        listed.append("...")
    return ", ".join(listed) or "no long ones"
