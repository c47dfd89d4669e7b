"""Each answer is a plain dictionary that fits its declared type, and the manual describes every field."""

import json
import subprocess
import sys
from pathlib import Path
from types import UnionType
from typing import Literal, get_args, get_origin, get_type_hints, is_typeddict

import pytest
from recording import POND, SAMPLES
from support import ROOT

import seston

ENSEMBLE = {"seed": 1, "replicates": 50}
VARIED = {"vary": {"death": [0.3, 0.5]}}
QUESTIONS = {
    "summary": lambda: seston.summary(seston.run("pond.toml", **ENSEMBLE)),
    "summary of scenarios": lambda: seston.summary(seston.run("pond.toml", **ENSEMBLE, **VARIED)),
    "check": lambda: seston.check("pond.toml", forcing="samples.csv"),
    "compare": lambda: seston.compare("pond.toml", **ENSEMBLE),
    "compare of scenarios": lambda: seston.compare("pond.toml", **ENSEMBLE, **VARIED),
    "sensitivity": lambda: seston.sensitivity("pond.toml", factors="birth,death", response="final(x)"),
    "sensitivity by Sobol": lambda: seston.sensitivity("pond.toml", factors="birth", response="final(x)", sobol=16),
    "fit": lambda: seston.fit("pond.toml", data="samples.csv", fit={"death": (0.1, 1)}),
    "discover": lambda: seston.discover("samples.csv", columns="x"),
    "rare": lambda: seston.rare("pond.toml", outcome="x_extinction", runs=4, seed=1, duration=3),
}


def fits(value, kind):
    if get_origin(kind) is Literal:
        return value in get_args(kind)
    if is_typeddict(kind):
        hints = get_type_hints(kind)
        keys_fit = type(value) is dict and kind.__required_keys__ <= value.keys() <= hints.keys()
        return keys_fit and all(fits(part, hints[key]) for key, part in value.items())
    if get_origin(kind) is UnionType:
        return any(fits(value, each) for each in get_args(kind))
    if origin := get_origin(kind):
        parts = value.values() if origin is dict else value
        return type(value) is origin and all(fits(part, get_args(kind)[-1]) for part in parts)
    return isinstance(value, kind) or (kind is float and type(value) is int)


@pytest.mark.filterwarnings("ignore::seston.SestonWarning")
@pytest.mark.parametrize("question", QUESTIONS)
def test_an_answer_fits_its_type(question):
    Path("pond.toml").write_text(POND)
    Path("samples.csv").write_text(SAMPLES)
    answer, kind = QUESTIONS[question](), getattr(seston, question.split()[0]).__annotations__["return"]
    assert fits(answer, kind) and fits(json.loads(json.dumps(answer)), kind)
    assert not fits(answer | {"warnings": [1]}, kind) and not fits(answer | {"another": 1}, kind)


def test_the_manual_has_every_field():
    written = subprocess.check_output([sys.executable, ROOT / "tools/describe_findings.py"], encoding="utf-8")
    assert written == (ROOT / "docs/reference/findings.md").read_text(encoding="utf-8")


def test_a_type_checker_knows_the_keywords_and_the_keys():
    lines = ["import seston", "seston.summary(seston.run('lake', seed=1))['duration'] + 1"]
    lines += ["seston.run('lake', sead=1)", "seston.rare('lake', outcome='bloom')['probabilty']"]
    Path("script.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--config-file", "pyproject.toml", Path("script.py").absolute()]
    errors = [
        line for line in subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.splitlines()
        if ": error" in line
    ]  # fmt: skip
    assert len(errors) == 2 and '"sead"' in errors[0] and '"probabilty"' in errors[1]
    assert (Path(seston.__file__).parent / "py.typed").exists()
