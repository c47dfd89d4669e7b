from functools import reduce

import numpy as np
import pytest
from support import model_of

import seston
from seston.ensembles.scheduling import tasks
from seston.ensembles.statistics.quantiles import QUANTILES, Sketch, SketchLevel, values_held

MODEL = """
    parameters.k = { distribution = "lognormal(-1.2, 0.3)" }
    populations.x = 100
    pools.mass = 0
    processes.die = { rate = "k * x", change = { x = -1, mass = "k" } }
"""


def rank_error(values, found):
    """Gives how far any probability is from the ranks of its quantile. Both arguments are [..., column]."""
    probabilities = np.array(QUANTILES)[:, None]
    below = (values[:, None] < found).mean(axis=0)
    up_to = (values[:, None] <= found).mean(axis=0)
    return np.maximum(below - probabilities, probabilities - up_to).max()


def sketch_of(values, cuts):
    count = values.shape[-1]
    sketch = Sketch(count)
    for first, last in zip([0, *cuts], [*cuts, count], strict=True):
        blocks = (SketchLevel(0, values[:, n : min(n + 128, last)]) for n in range(first, last, 128))
        for piece in reduce(Sketch.plus, blocks, Sketch(count, first=first)).pieces:
            sketch = sketch.plus(piece)
            assert sum(each.values.shape[-1] for each in sketch.pieces) <= values_held(count)
    return sketch


@pytest.mark.parametrize("count", [10_001, 16_384, 70_000, 300_000])
def test_the_sketch_is_within_a_point_for_any_order_and_any_split(count):
    random = np.random.default_rng(count)
    rising = np.arange(count) * 1.0
    values = np.vstack(
        [random.lognormal(0, 3, (20, count)), random.poisson(2, (4, count)), rising, -rising, rising % 128]
    )
    cuts = sorted({*(128 * random.integers(1, count // 128, 12)).tolist()})
    found = sketch_of(values, []).quantiles(...)
    assert rank_error(values.T, found) < 0.01
    assert np.array_equal(found, sketch_of(values, cuts).quantiles(...))


@pytest.mark.parametrize("replicates", [700, 12_000])
def test_quantiles_do_not_depend_on_keep_or_workers(replicates, monkeypatch):
    model, options = model_of(MODEL, step=0.1, save_every=1), {"seed": 1, "replicates": replicates}
    whole = seston.run(model, **options)
    monkeypatch.setattr(tasks, "SKETCH_BYTES", 2**17)
    for keep, workers in [(0, 1), (3, 2), (500, 2)]:
        part = seston.run(model, keep=keep, workers=workers, **options)
        for name in ("x", "mass"):
            assert np.array_equal(part[f"{name}_quantile"], whole[f"{name}_quantile"])
            assert rank_error(whole[name].values, part[f"{name}_quantile"].values) < 0.01


@pytest.mark.parametrize("keep", [0, 40])
def test_slices_that_keep_little_merge_to_the_quantiles_of_all(keep):
    model = model_of(MODEL, step=0.1, save_every=1)
    for first, count in [(0, 30), (30, 2000), (2030, 970)]:
        seston.run(model, seed=1, replicates=count, first_replicate=first or None, keep=keep, output=f"{first}.nc")
    seston.merge(["0.nc", "30.nc"], "both.nc").close()
    merged, whole = seston.merge(["0.nc", "30.nc", "2030.nc"]), seston.run(model, seed=1, replicates=3000)
    assert rank_error(whole.mass.values, merged.mass_quantile.values) < 0.006
    assert rank_error(whole.mass.values, seston.merge(["both.nc", "2030.nc"]).mass_quantile.values) < 0.01
