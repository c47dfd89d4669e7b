"""Small random models from the whole format. They are closed: `heads` and `mass` never change.

Times are written in days, through the parameter `day`, so that one model can be run in any time unit. Every other
model is dated, and also writes them as dates.
"""

import math
import random
import re
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import pairwise

import tomli_w
from support import write

import seston

DAYS = 6
PER_DAY = {"day": 1, "hour": 24, "minute": 1440}
START = datetime(2024, 1, 1)
MOMENTS = [0, 0.3, 0.7, 1, 1.25, 2, 2.1, 2.5, 3, 10 / 3, 4.05, 5]
# The pulses that count how often their triggers fire. Each has a pool of its name.
TALLIES = ["tally0", "tally1", "tally2"]
# Every condition turns at an even multiple of this part of a day.
TICKS_PER_DAY = 1200


class Draft:
    """A source of random parts of a model."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.is_dated = seed % 2 == 1

    def moment(self):
        """Picks a day. Some are on the boundaries of steps, some between them, and some fall together."""
        return self.pick(MOMENTS)

    def period(self):
        return self.pick([0.3, 0.5, 0.7, 1, 1.5, 2])

    def time(self, days):
        """Writes a number of days in one of the ways that a model may."""
        forms = [f"{days!r} * day", f"{days!r} * day * one", f"{days!r} [day]"]
        if days != 10 / 3:
            forms.append(f"{days!r} days")
        return self.pick(forms)

    def instant(self):
        """Writes a moment in one of the ways that a model may."""
        days = self.moment()
        if self.is_dated and self.pick([True, False]):
            return self.pick([as_date(days), f"{as_date(days - 1)} + day"])
        return self.time(days)

    def comparison(self, signs=("<", "<=", ">", ">=")):
        """Compares time with a moment, on either side."""
        days = self.moment()
        sides = ["t", as_date(days) if self.is_dated else f"{days!r} * day"]
        self.random.shuffle(sides)
        return f" {self.pick(signs)} ".join(sides)

    def condition(self):
        sign = self.pick(["<", "<=", ">", ">="])
        clock = self.pick(["t / day", "day_of_year", "days"])
        period = self.period()
        return self.pick(
            [
                f"{clock} {sign} {self.moment()!r}",
                self.comparison(),
                f"{clock} % {period} {sign} {period} * {self.pick([0.25, 0.5, 0.6])}",
                f"floor({clock} / {period}) % 2 == 1",
                f"{self.moment()!r} <= {clock} < {self.moment()!r} + 1",
            ]
        )

    def factor(self):
        jumps = [f"({self.condition()})", f"(2 if {self.condition()} else 0.5)", "stairs(days)", "days % 1.5"]
        return self.pick([*jumps, "1", "ramp(days)", "warmth", "(1 + sin(3 * days))"])

    def timing(self):
        first = self.instant()
        gap = self.time(self.period())
        return self.pick(
            [
                {"at": [first, self.instant()]},
                {"every": gap},
                {"at": first, "every": gap, "until": self.instant()},
                {"when": self.condition(), "armed": self.pick([True, False])},
                {"when": f"days % {self.period()} == 0"},
            ]
        )

    def pulses(self):
        """Gives pulses that change, that set and that count, and one that stops within rounding of every moment."""
        shares = [1 + self.pick([-1e-12, -3e-13, 1e-13, 1e-12]) for _ in MOMENTS]
        beside = [f"{days!r} * day * {share!r}" for days, share in zip(MOMENTS, shares, strict=True)]
        pulses = {
            "stock": {"change": {"reserve": -3, self.pick(["a[1]", "a[2]", "b"]): 3}, **self.timing()},
            "swap": {"set": {"u": "v", "v": "u"}, **self.timing()},
            "nothing": {"at": [*map(self.time, MOMENTS), *beside], "change": {"reserve": 0}},
        }
        triggers = [self.comparison([">", "<"]), self.comparison(["<=", ">=", "==", "!="]), self.condition()]
        for name, when in zip(TALLIES, triggers, strict=True):
            pulses[name] = {"when": when, "armed": self.pick([True, False]), "set": {name: f"{name} + 1"}}
        return pulses

    def tables(self):
        pick = self.pick
        ends = ["a[1]", "a[2]", "b"]
        processes = {
            "spread": {"over": "box", "rate": "0.2 / day * a if box < 2 else 0", "change": {"a": -1, "a[box + 1]": 1}}
        }
        for n in range(3):
            source, target = self.random.sample(ends, 2)
            rate = f"{pick([0.1, 0.3, 0.5])} / day * ({self.factor()}) * {source}"
            processes[f"move{n}"] = {"rate": rate, "change": {source: -1, pick([target, target, "belt"]): 1}}
        processes["flow"] = {"rate": f"0.3 / day * ({self.factor()}) * p", "change": {"p": -1, "q": 1}}
        processes["seep"] = {"rate": "0.4 / day * u", "change": {"u": -1, "v": 1}}
        transfers = {}
        for n, source in enumerate(self.random.sample([*ends, "q"], 2)):
            target = "p" if source == "q" else pick([end for end in (*ends, "belt") if end != source])
            transfers[f"hop{n}"] = {"from": source, "to": target, "probability": pick([0.1, 0.4]), **self.timing()}
        every = pick([0.25, 0.5, 1])
        return {
            "dimensions": {"box": 2},
            "tables": {
                "stairs": {"x": [0, 0.4, 1.1], "y": [1, 0, 2], "period": 1.7, "interpolation": "hold"},
                "ramp": {"x": [0, 2, 5], "y": [0.5, 2, 1]},
            },
            "forcing": {"warmth": {"default": "1 + 0.5 * cos(t / day)"}},
            "populations": {"a": {"over": "box", "initial": [40, 10]}, "b": 25, "reserve": 1000},
            "pools": {"p": 5, "q": 1, "u": 3, "v": 1} | dict.fromkeys(TALLIES, 0),
            "conveyors": {
                "belt": {
                    "transit": self.time(2 * every),
                    "every": self.time(every),
                    "to": "b",
                    "leak": 0.2,
                    "leak_to": "reserve",
                }
            },
            "let": {
                "days": "t / day",
                "heads": {"value": "sum(a) + b + belt + reserve", "save": True},
                "mass": {"value": "p + q + u + v", "save": True},
                "gate": {"value": self.condition(), "save": True},
            },
            "processes": processes,
            "transfers": transfers,
            "pulses": self.pulses(),
            "outcomes": {"open": {"value": self.condition(), "after": self.instant()}},
        }


def as_date(days):
    return f"{START + timedelta(days=days):%Y-%m-%dT%H:%M:%S}"


def firings(trigger):
    """Counts how often a trigger of time has fired at each half day, in exact arithmetic and without Seston."""

    def exact(written):
        if "T" in written[0]:
            return f"Fraction({(datetime.fromisoformat(written[0]) - START) // timedelta(seconds=1)}, 86400)"
        return repr(Fraction(written[0]).limit_denominator(TICKS_PER_DAY))

    condition = compile(re.sub(r"\d{4}-[-\d]+T[\d:]+|[\d.]+", exact, trigger["when"]), "trigger", "eval")
    holds = [not trigger["armed"]]
    for tick in range(DAYS * TICKS_PER_DAY + 1):
        clocks = dict.fromkeys(["t", "days", "day_of_year"], Fraction(tick, TICKS_PER_DAY))
        holds.append(eval(condition, {"Fraction": Fraction, "floor": math.floor, "day": 1, **clocks}))
    fires = [now and not before for before, now in pairwise(holds)]
    return [sum(fires[: tick + 1]) for tick in range(0, len(fires), TICKS_PER_DAY // 2)]


def random_model(seed, time_unit="day"):
    settings = {"time_unit": time_unit, "duration": f"{DAYS} days", "step": "0.1 days", "save_every": "0.5 days"}
    draft = Draft(seed)
    if draft.is_dated:
        settings["start"] = START
    tables = settings | {"parameters": {"day": PER_DAY[time_unit], "one": 1}} | draft.tables()
    return seston.load(write(f"random-{time_unit}.toml", tomli_w.dumps(tables)))
