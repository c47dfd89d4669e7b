"""The predator-prey model in other simulators. Each gives [prey or predator, replicate, day]."""

from collections.abc import Callable
from typing import Any

import gillespy2
import libsbml
import numpy as np
import rebop
import roadrunner
from numpy.typing import NDArray

Peer = Callable[[int], NDArray[Any]]

START = {"prey": 1000, "predator": 300}
# Name, rate, reactants, products.
REACTIONS = [
    ("birth", "prey", ["prey"], ["prey", "prey"]),
    ("crowding", "0.0005 * prey * prey", ["prey"], []),
    ("predation", "0.002 * prey * predator", ["prey", "predator"], ["predator", "predator"]),
    ("death", "predator", ["predator"], []),
]


def with_rebop() -> Peer:
    """By mass action, which is its quick path: prey² is prey (prey - 1) + prey."""
    system = rebop.Gillespie()
    system.add_reaction(0.0005, ["prey", "prey"], ["prey"])
    for constant, (_, _, reactants, products) in zip((1, 0.0005, 0.002, 1), REACTIONS, strict=True):
        system.add_reaction(float(constant), reactants, products)

    def simulate(replicates: int) -> NDArray[Any]:
        runs = [system.run(START, tmax=50, nb_steps=50, rng=seed) for seed in range(replicates)]
        return np.array([[run[name].values for run in runs] for name in START])

    return simulate


def with_gillespy(solver: str, **settings: float) -> Peer:
    model = gillespy2.Model(name="predator_prey")
    model.add_species([gillespy2.Species(name=name, initial_value=n, mode="discrete") for name, n in START.items()])
    for name, rate, *sides in REACTIONS:
        reactants, products = ({species: side.count(species) for species in side} for side in sides)
        model.add_reaction(gillespy2.Reaction(name, reactants, products, propensity_function=rate))
    model.timespan(np.arange(51.0))
    compiled = getattr(gillespy2, solver)(model=model)

    def simulate(replicates: int) -> NDArray[Any]:
        runs = compiled.run(number_of_trajectories=replicates, seed=1, **settings)
        return np.array([[run[name] for run in runs] for name in START])

    return simulate


def with_roadrunner() -> Peer:
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    compartment = model.createCompartment()
    compartment.setId("pond"), compartment.setSize(1)
    for name, count in START.items():
        species = model.createSpecies()
        species.setId(name), species.setCompartment("pond"), species.setInitialAmount(count)
        species.setHasOnlySubstanceUnits(True)
    for name, rate, reactants, products in REACTIONS:
        reaction = model.createReaction()
        reaction.setId(name), reaction.setReversible(False), reaction.createKineticLaw().setFormula(rate)
        for create, side in ((reaction.createReactant, reactants), (reaction.createProduct, products)):
            for species in set(side):
                reference = create()
                reference.setSpecies(species), reference.setStoichiometry(side.count(species))
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False

    def simulate(replicates: int) -> NDArray[Any]:
        runner.integrator.seed, runs = 1, []
        for _ in range(replicates):
            runner.reset()
            runs.append(np.array(runner.simulate(0, 50, 51, list(START))))
        return np.array(runs).transpose(2, 0, 1)

    return simulate
