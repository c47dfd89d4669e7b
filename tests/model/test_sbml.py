import math
from itertools import pairwise

import libsbml
import numpy as np
import pytest
from support import METHODS, assert_moments, assert_same_data, cli, cli_json, outside, slow, write

import seston
from seston.model.expressions.trees import evaluate


class Sbml:
    """Builds a file with libSBML: a species X of 100 in a compartment of size 2, and what a test adds."""

    def __init__(self, level=3, version=2):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = self.document.createModel()
        self.add("Compartment", Id="pond", Size=2, Constant=True)
        self.species("X", InitialAmount=100)

    def add(self, kind, parent=None, math=None, **attributes):
        element = getattr(parent or self.model, f"create{kind}")()
        for name, value in attributes.items():
            getattr(element, f"set{name}")(value)
        if math:
            element.setMath(libsbml.parseL3Formula(math))
        return element

    def species(self, name, **attributes):
        usual = {"Compartment": "pond", "HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
        return self.add("Species", Id=name, **usual | attributes)

    def parameter(self, name, value=0):
        return self.add("Parameter", Id=name, Value=value, Constant=False)

    def rule(self, name, math):
        self.parameter(name)
        return self.add("AssignmentRule", Variable=name, math=math)

    def reaction(self, name, math, changes, **attributes):
        reaction = self.add("Reaction", Id=name, **{"Reversible": False, "Fast": False} | attributes)
        for species, count in changes.items():
            kind = "Product" if count > 0 else "Reactant"
            self.add(kind, reaction, Species=species, Stoichiometry=abs(count), Constant=True)
        return self.add("KineticLaw", reaction, math=math)

    def event(self, trigger, assignments, initially=False, from_trigger_time=True):
        event = self.add("Event", UseValuesFromTriggerTime=from_trigger_time)
        self.add("Trigger", event, math=trigger, InitialValue=initially, Persistent=True)
        for name, value in assignments.items():
            self.add("EventAssignment", event, Variable=name, math=value)
        return event

    def save(self):
        return write("model.xml", libsbml.writeSBMLToString(self.document))

    def run(self, method="ode", **options):
        return seston.run(self.save(), **{"method": method, "duration": 4, "step": 1, "seed": 1} | options)


@pytest.mark.parametrize("edition", [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_concentrations_functions_local_parameters_and_boundaries(edition):
    sbml = Sbml(*edition)
    sbml.species("C", InitialConcentration=30, HasOnlySubstanceUnits=False)
    sbml.species("Source", InitialAmount=2.5, BoundaryCondition=True)
    sbml.parameter("k", 99)
    sbml.add("FunctionDefinition", Id="times2", math="lambda(X, k, X * k)")
    kinetic_law = sbml.reaction("decay", "times2(k + 0, C)", {"C": -1, "Source": -1})
    sbml.add("LocalParameter" if edition[0] == 3 else "Parameter", kinetic_law, Id="k", Value=0.5)
    sbml.reaction("supply", "k * Source", {"Source": -1, "X": 5})
    result = sbml.run().isel(time=-1, realization=0)
    assert [result.C, result.X, result.Source] == pytest.approx([60 / np.e, 100 + 99 * 2.5 * 5 * 4, 2.5])
    assert sbml.run(parameters={"decay_k": 0}).C_mean[-1] == 60


FORMULAS = {
    "2 - (3 - X) / (4 / 5) * -X": 2 - (3 - 100) / (4 / 5) * -100,
    "(-2)^2 - 2^-1 + -(1 + 2)": 0.5,
    "log(X) + log(2, 8) + ln(exponentiale) + root(3, 27) + sqrt(X)": 19,
    "piecewise(1, X < 5, piecewise(2, X > 5, 7), X == 100 && !(X < 0 || false), 3)": 2,
    "piecewise(1, xor(X > 1, X > 2), 0) + piecewise(4, 1 < 2 < X, 0)": 4,
    "rem(-7, 2) + quotient(-7, 2) + ceil(1.5) + floor(1.5) + max(1, 2, 3) + min(4) + abs(-1)": 7,
    "sec(1) + arctan(1) + tanh(1) + pi + time": 1 / math.cos(1) + math.atan(1) + math.tanh(1) + math.pi + 4,
}


def test_formulas_keep_their_meaning():
    sbml = Sbml()
    for index, formula in enumerate(FORMULAS):
        sbml.rule(f"y{index}", formula)
    result = sbml.run()
    assert [result[f"y{index}_mean"][-1] for index in range(len(FORMULAS))] == pytest.approx(list(FORMULAS.values()))


@pytest.mark.parametrize("method", METHODS)
def test_events_fire_at_their_own_time(method):
    sbml = Sbml()
    for name in ("between", "strict", "both", "start", "never"):
        sbml.parameter(name, -1)
    sbml.event("time >= 2.5", {"between": "time"})
    sbml.event("2 < time", {"strict": "time"})
    sbml.event("time >= 0.25 && time < 0.5 && X > 5", {"both": "time"})
    sbml.event("X > 5", {"start": "time"})
    sbml.event("X > 5", {"never": "time"}, initially=True)
    result = sbml.run(method, replicates=2).isel(realization=0)
    final = [result[name][-1] for name in ("between", "strict", "both", "start", "never")]
    assert final == pytest.approx([2.5, 2, 0.25, 0, -1]) and result.strict[2] == -1


# Of each comparison of time with an instant: whether it holds before the instant, at it, and after it.
HOLDS = {">": (0, 0, 1), ">=": (0, 1, 1), "<": (1, 0, 0), "<=": (1, 1, 0), "==": (0, 1, 0), "!=": (1, 0, 1)}
MIRRORED = {">": "<", ">=": "<=", "<": ">", "<=": ">=", "==": "==", "!=": "!="}


@pytest.mark.parametrize("method", ["ode", *(slow(method) for method in METHODS if method != "ode")])
@pytest.mark.parametrize(("instant", "value"), [("0", 0), slow("T", 2), slow("2.5", 2.5), slow("1 - 2", -1)])
def test_time_is_compared_with_any_instant_in_any_form(method, instant, value):
    sbml = Sbml()
    sbml.add("Parameter", Id="T", Value=value, Constant=True)
    right = {}
    for n, (sign, (before, at, after)) in enumerate(HOLDS.items()):
        condition = f"time {sign} {instant}" if n % 2 else f"{instant} {MIRRORED[sign]} time"
        course = [before, at, after] if value > 0 else [at, after] if value == 0 else [after]
        for initially in (False, True):
            name = f"fired{n}{initially}"
            sbml.parameter(name)
            sbml.event(condition, {name: f"{name} + 1"}, initially=initially)
            right[name] = sum(not earlier and later for earlier, later in pairwise([initially, *course]))
        sbml.rule(f"holds{n}", f"piecewise(1, {condition}, 0)")
        right[f"holds{n}"] = after
        if sign not in ("==", "!="):
            sbml.parameter(f"lasted{n}")
            sbml.add("RateRule", Variable=f"lasted{n}", math=f"piecewise(1, {condition}, 0)")
            right[f"lasted{n}"] = before * max(value, 0) + after * (4 - max(value, 0))
    end = sbml.run(method, replicates=1).isel(time=-1, realization=0)
    assert {name: float(end[name]) for name in right} == pytest.approx(right, abs=1e-9)


def above_capacity(**attributes):
    sbml = Sbml()
    sbml.reaction("growth", "X * (1 - X / 50)", {"X": 1}, **attributes)
    return sbml


def test_under_ode_a_reaction_runs_backwards_where_its_law_is_negative():
    right = 50 / (1 - 0.5 * math.exp(-4))
    assert above_capacity().run().X_mean[-1] == pytest.approx(right)
    assert seston.check(above_capacity().save(), method="ode", duration=4)["initial_rates"] == {"growth": -100}
    with pytest.raises(seston.SimulationError, match=r'negative.*method="ode".*reversible="true"'):
        above_capacity().run("euler")
    assert above_capacity(Reversible=True).run("euler", step=0.001).X_mean[-1] == pytest.approx(right, rel=1e-4)


def test_a_law_that_is_negative_only_at_large_amounts_may_take_from_an_empty_product():
    sbml = Sbml()
    sbml.species("Large", InitialAmount=2e9, BoundaryCondition=True)
    sbml.reaction("supply", "50 * (1 - Large / 1e9)", {"X": 1})
    assert sbml.run().X_mean[-1] == pytest.approx(-100)


def swapping(law):
    sbml = Sbml()
    sbml.species("Y", InitialAmount=0)
    sbml.add("FunctionDefinition", Id="net", math="lambda(a, b, a - b)")
    sbml.rule("flux", "6 * X - 2 * Y")
    sbml.reaction("swap", law, {"X": -1, "Y": 1}, Reversible=True)
    return sbml


def test_a_reversible_reaction_is_two_processes():
    assert_moments(swapping("pond * (3 * X - Y)").run("exact").X[:, -1], 25, 100 * 0.25 * 0.75)


@pytest.mark.parametrize(
    ("law", "forward", "backward"),
    [
        ("-2 * Y + 6 * X", 42, 10),
        ("-(Y - 3 * X) * 4 / pond", 42, 10),
        ("7 * X - Y - X - Y", 49, 17),
        ("pond * net(3 * X, Y)", 42, 10),
        ("flux", 42, 10),
        ("X * (X - 1) - Y", 42, 5),
        ("X * (X - 1)", 42, 0),
        ("piecewise(Y - X, X > 0, 0)", 0, 2),
    ],
)
def test_a_reversible_law_is_split_in_any_form(law, forward, backward):
    processes = seston.load(swapping(law).save()).processes.values()
    assert [evaluate(each.rate.tree, {"X": 7, "Y": 5, "pond": 2}) for each in processes] == [forward, backward]


def test_species_that_react_with_a_fractional_one_are_no_counts():
    sbml = Sbml()
    for name, amount in {"A": 0.5, "B": 1, "C": 0, "H": 0}.items():
        sbml.species(name, InitialAmount=amount)
    sbml.reaction("one", "A", {"A": -1, "B": 1})
    sbml.reaction("two", "B", {"B": -1, "C": 1})
    sbml.reaction("halve", "X", {"X": -1, "H": 0.5})
    with pytest.warns(seston.SestonWarning, match="not counts: A, B, C, H"):
        result = sbml.run("poisson", step=0.01, replicates=4)
    np.testing.assert_allclose(result.A[:, -1], 0.5 * 0.99**400)
    assert (result.H == (100 - result.X) / 2).all()


@pytest.mark.parametrize("by_rule", [False, True])
def test_a_concentration_starts_in_its_compartments_first_size(by_rule):
    sbml = Sbml()
    sbml.species("C", InitialConcentration=5)
    if by_rule:
        sbml.rule("swell", "1 + time")
        sbml.add("AssignmentRule", Variable="pond", math="2 * swell")
    else:
        sbml.event("time > 1", {"pond": "3"})
    assert (sbml.run().C == 10).all()


def test_reserved_names_and_small_amounts_get_a_warning():
    sbml = Sbml()
    sbml.species("t", InitialAmount=1e-6)
    sbml.rule("X_total", "X + t")
    sbml.reaction("decay", "t", {"t": -1})
    with pytest.warns(seston.SestonWarning) as caught:
        result = sbml.run()
    assert len(caught) == 3 and result.t__mean[-1] == pytest.approx(1e-6 * np.exp(-4))


def test_the_time_unit_is_the_models():
    sbml = Sbml()
    unit = {"Kind": libsbml.UNIT_KIND_SECOND, "Exponent": 1, "Scale": 2, "Multiplier": 864}
    sbml.add("Unit", sbml.add("UnitDefinition", Id="days"), **unit)
    sbml.model.setTimeUnits("days")
    assert sbml.run(duration="1 week").elapsed[-1] == 7


def test_initial_assignments_use_each_other_and_follow_a_set():
    sbml = Sbml()
    sbml.parameter("k", 3)
    sbml.add("Parameter", Id="twice", Constant=True)
    sbml.species("C", HasOnlySubstanceUnits=False)
    sbml.rule("seen", "X + time")
    for name, formula in {"C": "seen + 1", "X": "twice * 5", "twice": "2 * k", "pond": "k + 1"}.items():
        sbml.add("InitialAssignment", Symbol=name, math=formula)
    for k in (3, 4):
        start = sbml.run(parameters={"k": k}).isel(time=0, realization=0)
        assert [float(start.X), float(start.C)] == [10 * k, (10 * k + 1) * (k + 1)]


@pytest.mark.parametrize(("kind", "formula"), [("RateRule", "1"), ("AssignmentRule", "2 + time")])
def test_a_rate_rule_is_of_the_concentration_in_a_growing_compartment(kind, formula):
    sbml = Sbml()
    sbml.model.getCompartment("pond").setConstant(False)
    sbml.species("C", InitialConcentration=3, HasOnlySubstanceUnits=False)
    sbml.parameter("p", 1)
    sbml.add(kind, Variable="pond", math=formula)
    sbml.add("RateRule", Variable="C", math="-C / 2")
    sbml.add("RateRule", Variable="p", math="-1")
    end = sbml.run().isel(time=-1, realization=0)
    assert [end.C, end.pond, end.p] == pytest.approx([3 * math.exp(-2) * 6, 6, -3])


def test_a_reversible_law_may_be_negative_by_its_parameter():
    sbml = Sbml()
    sbml.parameter("net", -1)
    sbml.reaction("exchange", "net", {"X": 1}, Reversible=True)
    assert sbml.run().X_mean[-1] == pytest.approx(96)


def test_under_ode_a_species_goes_below_zero_where_its_equation_does():
    sbml = Sbml()
    sbml.reaction("drain", "40", {"X": -1})
    sbml.rule("flux", "2 * drain")
    end = sbml.run().isel(time=-1, realization=0)
    assert [end.X, end.flux] == pytest.approx([-60, 80])


UNSUPPORTED = {
    "algebraic rule": lambda s: s.add("AlgebraicRule", math="X - 1"),
    "constraint": lambda s: s.add("Constraint", math="X > 0"),
    "event with a delay": lambda s: s.add("Delay", s.event("X > 1", {"X": "1"}), math="1"),
    "event with a priority": lambda s: s.add("Priority", s.event("X > 1", {"X": "1"}), math="1"),
    "fast reaction": lambda s: s.reaction("r", "1", {"X": 1}, Fast=True),
    "conversion factor": lambda s: s.model.setConversionFactor(s.parameter("c", 2).getId()),
    "'delay'": lambda s: s.rule("y", "delay(X, 1)"),
    "'factorial'": lambda s: s.rule("y", "factorial(X)"),
    "'missing' has no value": lambda s: s.rule("y", "missing"),
    "calls itself": lambda s: (s.add("FunctionDefinition", Id="f", math="lambda(a, f(a))"), s.rule("y", "f(1)")),
    "package 'comp'": lambda s: s.document.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True),
    "useValuesFromTriggerTime": lambda s: [s.event("time > 1", {"X": "X + 1"}, from_trigger_time=False) for _ in "ab"],
}


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_anything_else_is_refused_by_name(name):
    sbml = Sbml(3, 1)
    UNSUPPORTED[name](sbml)
    message = cli("check", sbml.save(), code=2).stderr
    assert name in message and "model.xml" in message


@pytest.mark.parametrize("text", ["<html></html>", "<sbml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'])
def test_other_xml_is_refused(text):
    assert "page.xml" in cli("check", write("page.xml", text), code=2).stderr


def test_commands_read_sbml_and_can_turn_it_into_toml():
    path = outside("data/dsmts/00033/00033-sbml-l3v1.xml")
    assert "--duration" in cli("run", path, code=2).stderr
    assert "P2" in cli_json("run", path, "--duration", 5, "--step", 0.1, "--replicates", 10)["states"]
    options = {"method": "exact", "duration": 50, "save_every": 1, "replicates": 50, "seed": 1}
    converted = write("converted.toml", cli("show", path, "--toml").stdout)
    assert_same_data(seston.run(converted, **options), seston.run(path, **options))
