import inspect
import re
from dataclasses import fields

from support import ROOT

import seston
from seston.cli.flags import _FLAGS
from seston.ensembles.options import Options

FLOORS = {"model": 0, "stochastic": 1, "io": 1, "ensembles": 2, "analysis": 3, "report": 3, "cli": 4}


def test_imports_run_only_down_the_floors():
    crossings = {
        (path.parent.name, package)
        for path in ROOT.glob("seston/*/*.py")
        for package in re.findall(r"(?:from|import) seston\.(\w+)", path.read_text(encoding="utf-8"))
        if package != path.parent.name
    }
    assert len(crossings) > 5
    assert [(upper, lower) for upper, lower in crossings if FLOORS[upper] <= FLOORS[lower]] == []


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(seston, name).__doc__ for name in seston.__all__)


def test_the_keywords_of_run_are_its_flags():
    keywords = {name: given.default for name, given in inspect.signature(seston.run).parameters.items()}
    del keywords["model"]
    assert keywords == {field.name: field.default for field in fields(Options)}
    assert keywords.keys() == {*_FLAGS, "client", "progress"}
