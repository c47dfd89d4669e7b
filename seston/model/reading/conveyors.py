"""Writes a conveyor out as cohorts, with transfers that move them on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from seston.errors import InputError
from seston.model.entries import Conveyor, Let, Process, Pulse, State
from seston.model.expressions.trees import Expression, Tree, call, total

ProcessOrPulse = TypeVar("ProcessOrPulse", Process, Pulse)


class Unrolled(NamedTuple):
    """The plain entries that stand for a conveyor."""

    cohorts: list[State]
    # The sum of the cohorts, which has the conveyor's name.
    total: Let
    transfers: list[Pulse]


def cohort(conveyor: str, number: int) -> str:
    """Gives the name of a cohort. Cohort 0 gathers what processes bring, until the conveyor next moves on."""
    return f"{conveyor}#{number}"


def conveyor_of(cohort: str) -> str:
    return cohort.partition("#")[0]


def unroll(conveyor: Conveyor, fed_by_process: bool) -> Unrolled:
    """Writes a conveyor out. It has a cohort 0 only if a process feeds it."""
    numbers = range(0 if fed_by_process else 1, conveyor.cohorts + 1)
    cohorts = [_cohort_state(conveyor, number) for number in numbers]
    transfers = [transfer for number in numbers for transfer in _transfers_from(conveyor, number)]
    whole = Let(
        name=conveyor.name,
        place=conveyor.place,
        units=conveyor.units,
        description=conveyor.description,
        over=conveyor.over,
        index=conveyor.index,
        value=Expression("the sum of its cohorts", total([state.name for state in cohorts]), conveyor.place),
        save=True,
    )
    return Unrolled(cohorts, whole, transfers)


def _cohort_state(conveyor: Conveyor, number: int) -> State:
    """Gives one cohort. The conveyor's initial amount is spread evenly over the cohorts from 1 on."""

    def amount_up_to(last: int) -> Tree:
        amount = call("*", conveyor.initial.tree, max(last, 0) / conveyor.cohorts)
        return call("round", amount) if conveyor.population else amount

    return State(
        name=cohort(conveyor.name, number),
        place=conveyor.place,
        units=conveyor.units,
        initial=replace(conveyor.initial, tree=call("-", amount_up_to(number), amount_up_to(number - 1))),
        population=conveyor.population,
        signed=False,
        role="cohort",
    )


def _transfers_from(conveyor: Conveyor, number: int) -> list[Pulse]:
    """Gives the transfers that empty one cohort: its leak, if it has one, and the move of all the rest."""
    source = cohort(conveyor.name, number)
    place = conveyor.place

    def transfer(kind: str, target: str, probability: Expression) -> Pulse:
        change = {source: Expression("-1", -1.0, place)}
        if target:
            change[target] = Expression("1", 1.0, place)
        return Pulse(
            name=f"{source} {kind}",
            place=place,
            at=(conveyor.every,),
            every=conveyor.every,
            change=change,
            source=source,
            probability=probability,
        )

    following = conveyor.to if number == conveyor.cohorts else cohort(conveyor.name, number + 1)
    leak = conveyor.leak
    if leak is None or number == 0:
        return [transfer("onward", following, Expression("1", 1.0, place))]
    # Each interval takes the same share of those who entered, and so a rising share of those who are left.
    leaking = call("/", leak.tree, call("-", float(conveyor.cohorts), call("*", leak.tree, number - 1.0)))
    return [
        transfer("leak", conveyor.leak_to, replace(leak, tree=leaking)),
        transfer("onward", following, replace(leak, tree=call("-", 1.0, leaking))),
    ]


def boarding(entry: ProcessOrPulse, conveyors: Mapping[str, Conveyor]) -> ProcessOrPulse:
    """Gives a process or a pulse with what it adds to a conveyor going to the cohort at the entrance."""
    assigned = entry.set if isinstance(entry, Pulse) else {}
    for name, formula in {**entry.change, **assigned}.items():
        is_addition = name in entry.change and not formula.text.startswith("-")
        if name in conveyors and not is_addition:
            raise InputError(f"{formula.place}: {name!r} is a conveyor, which can only be added to. Give it a `leak`.")

    entrance = 1 if isinstance(entry, Pulse) else 0
    change = {}
    for name, formula in entry.change.items():
        target = cohort(name, entrance) if name in conveyors else name
        change[target] = formula
    return replace(entry, change=change)
