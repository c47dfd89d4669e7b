"""Says how the step was chosen, how large its error is, and what the pilots could not tell."""

from collections.abc import Iterator

from seston.messages import option, worded
from seston.model.times import format_duration
from seston.reporting.words import Findings

# An error above this share is worth a shorter step, and one below that share is not worth a figure.
LARGE = 0.01
TINY = 1e-4
# What each kind of statistic is called, with and without the name of its quantity.
_PLACES = {
    "mean": "of the peak, in {}",
    "sd": "in the standard deviation of {}",
    "measure": "in the measure {}",
    "probability": "in the probability of {}",
}
_KINDS = {"mean": "a mean", "sd": "a standard deviation", "measure": "a measure", "probability": "a final probability"}


def step_sentence(findings: Findings) -> str:
    """Gives the sentences as one text, which is empty if nothing is known of the step."""
    step = f"step of {format_duration(findings['step'], findings['time_unit'])} (order {findings['order']})"
    error = findings["step_error"]
    tolerance = findings["tolerance"]
    sentences = []
    if tolerance:
        sentences.append(f"For a tolerance of {100 * tolerance:g}%, a {step} was chosen.")
    if error:
        sentences += _error_sentences("The step" if tolerance else f"The {step}", error, findings)
        is_large = error["share"] is None or error["share"] > LARGE
        if is_large and not tolerance:
            advice = "Try" if error["shown"] else "For a closer look, use"
            sentences.append(worded(f"{advice} {option('tolerance', '1%')}"))
    return " ".join(sentences)


def _error_sentences(subject: str, error: Findings, findings: Findings) -> Iterator[str]:
    share = error["share"]
    if share is None and error["shown"]:
        yield f"{subject} is so long that its error cannot be estimated."
        return
    is_partial = error["random"] and not error["pairs"]
    bounds = {statistic: bound for statistic, bound in error["bounds"].items() if bound is not None}
    largest_bound = max(bounds.values(), default=1.0)
    if share is None:
        yield f"{subject} has an error that a few test runs cannot tell."
    elif largest_bound < TINY:
        yield f"{subject} has an estimated error below 0.01% of every {'mean' if is_partial else 'peak'}."
    elif error["shown"] and share >= TINY:
        place = _PLACES[error["statistic"]].format(error["quantity"])
        yield f"{subject} has an estimated error of {size_of_error(share, error['statistic'])} {place}."
    else:
        yield f"{subject} has no error that test runs can tell from chance."
    if is_partial:
        yield "Only the means were judged, without noise, and not the spread or the probabilities."
    elif error["pairs"] and share is not None and largest_bound >= TINY:
        sizes = [f"{size_of_error(max(bound, TINY), kind)} in {_KINDS[kind]}" for kind, bound in bounds.items()]
        listed = " and ".join(filter(None, [", ".join(sizes[:-1]), sizes[-1]]))
        yield f"The {error['pairs']:,} pairs of test runs leave room for up to {listed}."
    if error["unjudged"]:
        yield f"They did not meet the rare events that decide the spread of {', '.join(error['unjudged'])}."
    if error["pairs"] and findings["tolerance"] and (largest_bound > findings["tolerance"] or error["unjudged"]):
        yield "So they do not prove that the tolerance is met."
    scenarios = len(findings.get("scenarios", ()))
    if error["scenarios"] < scenarios:
        yield f"The test runs looked at {error['scenarios']} of the {scenarios:,} scenarios."


def size_of_error(share: float, statistic: str) -> str:
    """Writes an error as a percentage, or that of a probability in points."""
    if statistic == "probability":
        return f"{100 * share:.2g} points" if share < 0.995 else "100 points"
    return f"{100 * share:.2g}%" if share < 0.995 else "100% or more"
