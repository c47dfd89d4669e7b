"""Damaged files fail, if at all, with Seston's own errors. SESTON_FUZZ multiplies the number of trials."""

import os
import random
import re
import warnings
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from support import ROOT
from test_reader import MOMENTS, PROFILE, TEXTS, VALUES, read
from test_sbml import Sbml

import seston

TRIALS = int(os.environ.get("SESTON_FUZZ", 1))
WORDS = [
    *"\"'[](){},;\t\n\r\0#=.-+*/^:<>%é²٣", "", " ", "1e999", "-1", "0", "0.5", "nan", "inf", "9" * 400, "1e-320", "t",
    "true", "1900-01-01", "9999-12-31 24:00", "0001-01-01T00:00+14:00", "sum(", "sum", "if", "for k in", "(" * 300,
    "others", "[[", "year", "depth", "since 1", "x[1]",
]  # fmt: skip
ODD_VALUES = [-1, 0, 1e308, 10**400, True, "", "x", "t", "-t", "1/0", [], [1], [[1]], ["a"], {}, {"a": 1}, MOMENTS[0]]


def damaged(text, chance):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at = chance.randrange(len(parts))
        parts[at : at + chance.choice([0, 1, 1, 3])] = [chance.choice(chance.choice([WORDS, parts]))]
    return "".join(parts)


def survives(action, path, content):
    Path(path).write_bytes(content if isinstance(content, bytes) else content.encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", seston.SestonWarning)
        with suppress(seston.SestonError):
            action(path)
            return True
    return False


def assert_some_of_each(outcomes):
    assert 0 < sum(outcomes) < len(outcomes)


def test_damaged_tables():
    chance = random.Random(1)
    texts = [*TEXTS.values(), PROFILE]

    def force(path):
        seston.check("model.toml", forcing={"temp": path})

    Path("model.toml").write_text(
        'time_unit = "hour"\nstep = 1\nduration = 99\nstart = 2015-03-10\npools.p = 0\nforcing.temp.units = "degC"'
    )
    assert_some_of_each(
        [survives(force, "data.csv", damaged(chance.choice(texts), chance)) for _ in range(700 * TRIALS)]
    )


@pytest.mark.parametrize("ending", ["xlsx", "nc"])
def test_damaged_binary_tables(ending):
    chance = random.Random(2)
    frame = pd.DataFrame({"temp": VALUES}, pd.Index(MOMENTS, name="time"))
    frame.to_excel("a.xlsx") if ending == "xlsx" else frame.to_xarray().to_netcdf("a.nc", format="NETCDF3_CLASSIC")
    sound = Path(f"a.{ending}").read_bytes()
    outcomes = []
    for _ in range(150 * TRIALS):
        at = chance.randrange(len(sound))
        content = sound[:at] + chance.choice([b"", bytes([chance.randrange(256)]) + sound[at + 1 :]])
        outcomes.append(survives(read, f"b.{ending}", content))
    assert_some_of_each(outcomes)


SOURCES = [ROOT / f"seston/library/{name}.toml" for name in ("lake", "lake-layers", "mono-lake", "mono-basin")]


def check_and_show(path):
    seston.check(path), seston.show(path)


def test_damaged_model_text():
    chance = random.Random(3)
    texts = [re.sub(r'#.*|, description = "[^"]*"', "", path.read_text(encoding="utf-8")) for path in SOURCES]
    assert_some_of_each(
        [survives(check_and_show, "m.toml", damaged(chance.choice(texts), chance)) for _ in range(400 * TRIALS)]
    )


def test_models_with_odd_values():
    chance = random.Random(4)
    outcomes = []
    for _ in range(120 * TRIALS):
        whole = table = deepcopy(seston.load(chance.choice(SOURCES)).document.tables)
        while isinstance(table[key := chance.choice(list(table))], dict) and chance.random() < 0.9:
            table = table[key]
        key = chance.choice([key, key, key, "over", "every", "at", "total", "distribution", "noise", "file", "leak"])
        table[key] = chance.choice(ODD_VALUES)
        outcomes.append(survives(check_and_show, "m.toml", tomli_w.dumps(whole)))
    assert_some_of_each(outcomes)


def test_damaged_sbml():
    chance = random.Random(5)
    sbml = Sbml()
    sbml.species("C", InitialConcentration=30, HasOnlySubstanceUnits=False)
    sbml.add("FunctionDefinition", Id="f", math="lambda(a, piecewise(a, a > 1, root(a)))")
    sbml.reaction("r", "f(C) - X", {"C": -1, "X": 2}, Reversible=True)
    sbml.event("time > 2", {"X": "log(C)"})
    lines = Path(sbml.save()).read_text().split("\n")
    outcomes = []
    for _ in range(300 * TRIALS):
        at = chance.randrange(len(lines))
        changed = chance.choice(["", chance.choice(lines), damaged(lines[at] + "  ", chance)])
        outcomes.append(survives(check_and_show, "m.xml", "\n".join([*lines[:at], changed, *lines[at + 1 :]])))
    assert_some_of_each(outcomes)
