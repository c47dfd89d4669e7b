"""Rewrites the flags in a message as the keywords of the Python functions."""

import json
import re

_RENAMED = {"set": "parameters", "total": "totals", "range": "ranges", "weight": "weights", "variable": "variables"}
_SWITCHES = ("resume", "overwrite", "log", "efi")
_WITH_WORDS = {
    "method": r"poisson|normal|exact|euler|ode",
    "update": r"particle|kalman",
    "weather": r"past-years",
    "date_order": r"(day|month|year)-first",
    "what": r"trajectories|statistics",
}
_NUMBER = r"-?\d+(\.\d+)?(e[-+]?\d+)?"
# A whole command in backquotes stays as it is, and so does text in quotes.
_PARTS = re.compile(
    r"""`[^`]*`|(?<!\w)'[^']*'|(?<![^\s(])(?:--(?P<flag>[a-z]+(?:-[a-z]+)*)|-o)(?![\w/-]|\.\w)"""
    r"""(?: (?P<value>"[^"]*"|(?!--)\S*[^\s.,:;)]))?"""
)


def with_keywords(message: str) -> str:
    return _PARTS.sub(_as_keyword, message)


def _as_keyword(found: re.Match[str]) -> str:
    if found[0][0] != "-":
        return found[0]
    flag, written = found["flag"] or "output", found["value"] or ""
    keyword, value = _RENAMED.get(flag, flag.replace("-", "_")), written.strip('"')
    rest = f" {written}" * bool(written)
    if keyword in _SWITCHES:
        return f"{keyword}=True{rest}"
    if named := re.fullmatch(r"([\w\[\],]+)=(.+)", value):
        return f'{keyword}={{"{named[1]}": {_literal(named[2])}}}'
    if value and found.start() == 0 and found.string[found.end() :].startswith(":"):
        return f'{keyword}["{value}"]'
    if value != written or re.fullmatch(_WITH_WORDS.get(keyword, r"-?\d.*|[A-Z]{4,}\S*|\w+\.\w+"), value):
        return f"{keyword}={_literal(value)}"
    return f"`{keyword}`{rest}"


def _literal(value: str) -> str:
    if re.fullmatch(_NUMBER, value):
        return value
    if re.fullmatch(rf"{_NUMBER}:{_NUMBER}|LOW:HIGH", value):
        return f"({value.replace(':', ', ')})"
    return json.dumps(value, ensure_ascii=False)
