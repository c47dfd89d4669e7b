"""Writes a conveyor out as cohorts, with transfers that move them on."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

from seston.errors import InputError
from seston.model.definition import Conveyor, Let, Process, Pulse, State
from seston.model.expressions.trees import Expression, Tree, call, total

Mover = TypeVar("Mover", Process, Pulse)


def cohort(conveyor: str, number: int) -> str:
    """Cohort 0 gathers what processes bring, until the conveyor next moves on."""
    return f"{conveyor}#{number}"


def conveyor_of(cohort: str) -> str:
    return cohort.partition("#")[0]


def unroll(conveyor: Conveyor, fed_by_process: bool) -> tuple[list[State], Let, list[Pulse]]:
    name, count, place = conveyor.name, conveyor.cohorts, conveyor.place
    numbers = range(not fed_by_process, count + 1)

    def filled(number: int) -> Tree:
        share = call("*", conveyor.initial.tree, max(number, 0) / count)
        return call("round", share) if conveyor.population else share

    def transfer(number: int, kind: str, target: str, probability: Expression) -> Pulse:
        change = {cohort(name, number): Expression("-1", -1.0, place), target: Expression("1", 1.0, place)}
        return Pulse(
            name=f"{cohort(name, number)} {kind}",
            place=place,
            at=(conveyor.every,),
            every=conveyor.every,
            change={state: size for state, size in change.items() if state},
            source=cohort(name, number),
            probability=probability,
        )

    states, transfers = [], []
    targets = [*(cohort(name, number) for number in numbers), conveyor.to]
    for number, (own, target) in zip(numbers, pairwise(targets), strict=True):
        initial = replace(conveyor.initial, tree=call("-", filled(number), filled(number - 1)))
        states.append(
            State(
                name=own,
                place=place,
                units=conveyor.units,
                initial=initial,
                population=conveyor.population,
                signed=False,
                role="cohort",
            )
        )
        onward = Expression("1", 1.0, place)
        if (leak := conveyor.leak) and number:
            # Each interval takes the same share of those who entered, and so a rising share of those who are left.
            chance = call("/", leak.tree, call("-", float(count), call("*", leak.tree, number - 1.0)))
            transfers.append(transfer(number, "leak", conveyor.leak_to, replace(leak, tree=chance)))
            onward = replace(leak, tree=call("-", 1.0, chance))
        transfers.append(transfer(number, "onward", target, onward))
    shown = {key: getattr(conveyor, key) for key in ("name", "place", "units", "description", "over", "index")}
    whole = Expression("the sum of its cohorts", total([state.name for state in states]), place)
    return states, Let(**shown, value=whole, save=True), transfers


def boarding(mover: Mover, conveyors: Mapping[str, Conveyor]) -> Mover:
    """The mover, with what it gives to a conveyor going to the cohort at its entrance."""
    for name, change in {**mover.change, **getattr(mover, "set", {})}.items():
        if name in conveyors and (name not in mover.change or change.text.startswith("-")):
            raise InputError(f"{change.place}: {name!r} is a conveyor, which can only be added to. Give it a `leak`.")
    number = int(isinstance(mover, Pulse))
    return replace(mover, change={cohort(n, number) if n in conveyors else n: c for n, c in mover.change.items()})
