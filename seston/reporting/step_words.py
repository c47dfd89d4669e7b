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
_KINDS = {"mean": "a mean", "sd": "a standard deviation", "measure": "a measure", "probability": "a probability"}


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
            sentences.append(worded(f"Try {option('tolerance', '1%')}"))
    return " ".join(sentences)


def _error_sentences(subject: str, error: Findings, findings: Findings) -> Iterator[str]:
    share = error["share"]
    if share is None:
        yield f"{subject} is so long that its error cannot be estimated."
        return
    is_partial = error["random"] and not error["pairs"]
    largest_bound = max(1.0 if bound is None else bound for bound in error["bounds"].values())
    if largest_bound < TINY:
        yield f"{subject} has an estimated error below 0.01% of every {'mean' if is_partial else 'peak'}."
    elif error["shown"] and share >= TINY:
        place = _PLACES[error["statistic"]].format(error["quantity"])
        yield f"{subject} has an estimated error of {size_of_error(share, error['statistic'])} {place}."
    else:
        yield f"{subject} has an error that the pilots cannot tell from chance."
    if is_partial:
        yield "Only the means were judged, without noise, and not the spread or the probabilities."
    elif error["pairs"] and largest_bound >= TINY:
        *others, last = (
            f"{size_of_error(max(1.0 if bound is None else bound, TINY), statistic)} in {_KINDS[statistic]}"
            for statistic, bound in error["bounds"].items()
        )
        yield f"Its {error['pairs']:,} pairs of pilots leave room for up to {', '.join(others)} and {last}."
        if findings["tolerance"] and largest_bound > findings["tolerance"]:
            yield "So they do not prove that the tolerance is met."
    scenarios = len(findings.get("scenarios", ()))
    if error["scenarios"] < scenarios:
        yield f"The pilots looked at {error['scenarios']} of the {scenarios:,} scenarios."


def size_of_error(share: float, statistic: str) -> str:
    """Writes an error as a percentage, or that of a probability in points."""
    if statistic == "probability":
        return f"{100 * share:.2g} points" if share < 0.995 else "100 points"
    return f"{100 * share:.2g}%" if share < 0.995 else "100% or more"
