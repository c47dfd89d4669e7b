"""How a result stores its warnings: as finished sentences for any reader, and as templates for Seston's own."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from seston.io.results.upgrades import recovered_templates
from seston.messages import worded

# By site: the first incident, and the template of its warning.
IncidentMessages = Mapping[str, tuple[Sequence[float], str]]

# The attribute that gives the template of each sentence that refers to an option or a command.
_TEMPLATES = "warning_templates"


def warning_attributes(templates: Iterable[str], incidents: IncidentMessages | None = None) -> dict[str, str]:
    """Gives the attributes that store these warnings, in the words of the front end that is in use.

    The incidents' warnings are among the templates. They are stored apart too, so that a merge can find the first.
    """
    by_sentence = {worded(template): template for template in templates}
    attributes = {"warnings": json.dumps(list(by_sentence), ensure_ascii=False)}
    if incidents:
        sentences = {site: (incident, worded(template)) for site, (incident, template) in in_order(incidents).items()}
        attributes["incidents"] = json.dumps(sentences, ensure_ascii=False)
    differing = {sentence: template for sentence, template in by_sentence.items() if sentence != template}
    if differing:
        # The marks around a reference are escaped, since other programs may refuse those characters.
        attributes[_TEMPLATES] = json.dumps(differing, ensure_ascii=True)
    return attributes


def without_warnings(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Gives a result's attributes as they would be if it had no warning."""
    others = {key: value for key, value in attributes.items() if key not in ("incidents", _TEMPLATES)}
    return others | warning_attributes([])


def in_order(incidents: IncidentMessages) -> IncidentMessages:
    """Sorts incidents so that the earliest comes first."""
    sites = sorted(incidents, key=lambda site: (list(incidents[site][0]), site))
    return {site: incidents[site] for site in sites}


def read_warnings(attributes: Mapping[str, Any]) -> list[str]:
    """Gives the templates of the stored warnings."""
    templates = _templates_by_sentence(attributes)
    return [templates.get(sentence, sentence) for sentence in json.loads(attributes["warnings"])]


def read_incidents(attributes: Mapping[str, Any]) -> IncidentMessages:
    """Gives the stored incidents, each with the template of its warning."""
    templates = _templates_by_sentence(attributes)
    stored = json.loads(attributes.get("incidents", "{}"))
    return {site: (incident, templates.get(sentence, sentence)) for site, (incident, sentence) in stored.items()}


def _templates_by_sentence(attributes: Mapping[str, Any]) -> dict[str, str]:
    if _TEMPLATES in attributes:
        return json.loads(attributes[_TEMPLATES])
    return recovered_templates(json.loads(attributes["warnings"]))
