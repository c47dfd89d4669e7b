"""Small random models from the whole format. They are closed: `heads` and `mass` never change.

Times are written in days, through the parameter `day`, so that one model can be run in any time unit.
"""

import random

import tomli_w
from support import write

import seston

DAYS = 6
PER_DAY = {"day": 1, "hour": 24, "minute": 1440}


class Draft:
    """A source of random parts of a model."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def moment(self):
        """Picks a day. Some are on the boundaries of steps, some between them, and some fall together."""
        return self.pick([0, 0.3, 0.7, 1, 1.25, 2, 2.1, 2.5, 3, 10 / 3, 4.05, 5])

    def period(self):
        return self.pick([0.3, 0.5, 0.7, 1, 1.5, 2])

    def time(self, days):
        """Writes a number of days in one of the ways that a model may."""
        forms = [f"{days!r} * day", f"{days!r} * day * one"]
        if days != 10 / 3:
            forms.append(f"{days!r} days")
        return self.pick(forms)

    def condition(self):
        sign = self.pick(["<", "<=", ">", ">="])
        clock = self.pick(["t / day", "day_of_year", "days"])
        period = self.period()
        return self.pick(
            [
                f"{clock} {sign} {self.moment()!r}",
                f"{clock} % {period} {sign} {period} * {self.pick([0.25, 0.5, 0.6])}",
                f"floor({clock} / {period}) % 2 == 1",
                f"{self.moment()!r} <= {clock} < {self.moment()!r} + 1",
            ]
        )

    def factor(self):
        jumps = [f"({self.condition()})", f"(2 if {self.condition()} else 0.5)", "stairs(days)", "days % 1.5"]
        return self.pick([*jumps, "1", "ramp(days)", "warmth", "(1 + sin(3 * days))"])

    def timing(self):
        first = self.time(self.moment())
        gap = self.time(self.period())
        return self.pick(
            [
                {"at": [first, self.time(self.moment())]},
                {"every": gap},
                {"at": first, "every": gap, "until": self.time(self.moment())},
                {"when": self.condition(), "armed": self.pick([True, False])},
                {"when": f"days % {self.period()} == 0"},
            ]
        )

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
            "pools": {"p": 5, "q": 1},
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
                "mass": {"value": "p + q", "save": True},
                "gate": {"value": self.condition(), "save": True},
            },
            "processes": processes,
            "transfers": transfers,
            "pulses": {"stock": {"change": {"reserve": -3, pick(ends): 3}, **self.timing()}},
            "outcomes": {"open": {"value": self.condition(), "after": self.time(self.moment())}},
        }


def random_model(seed, time_unit="day"):
    settings = {"time_unit": time_unit, "duration": f"{DAYS} days", "step": "0.1 days", "save_every": "0.5 days"}
    tables = settings | {"parameters": {"day": PER_DAY[time_unit], "one": 1}} | Draft(seed).tables()
    return seston.load(write(f"random-{time_unit}.toml", tomli_w.dumps(tables)))
