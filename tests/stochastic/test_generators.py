from itertools import islice

import numpy as np
import pytest
import reference
from scipy import stats
from support import ERROR_RATE
from vectors import apply

from seston.stochastic.jit import routines
from seston.stochastic.jit.sizes import BLOCK, EVENT_BATCH, WIDTH
from seston.stochastic.sampling.streams import replicate_uniforms, stream_key

# The known answers that Random123 publishes for Philox4x32-10.
KNOWN = [
    ((0, 0, 0, 0), 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, 2**64 - 1, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        0x299F31D0_A4093822,
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]
PICK = "where(x == 0, {0}[0], where(x == 1, {0}[1], where(x == 2, {0}[2], {0}[3])))"


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN)
def test_philox_gives_the_published_answers(counter, key, answer):
    assert tuple(map(int, reference.philox(counter, key))) == answer
    words = PICK.format("philox(given[4], long(given[5]), given[6], given[7], given[8])")
    assert tuple(apply(words, np.array([0, 1, 2, 3, key, *counter], np.uint64), "uint64")[:4]) == answer


def test_xoroshiro_gives_the_published_answers():
    # The first outputs of Vigna's C code for xoroshiro128+ from the state 1, 2.
    answers = [3, 412333834243, 2360170716294286339, 9295852285959843169]
    assert list(islice(reference.xoroshiro(1, 2), 4)) == answers
    state = "(x, x + 1)"
    for answer in answers:
        assert apply(f"xoroshiro({state})[0]", np.ones(1, np.uint64), "uint64")[0] == answer
        state = f"xoroshiro({state})[1]"


def test_the_waits_and_picks_of_events_are_independent_and_rightly_distributed():
    table = np.empty((2 * EVENT_BATCH, WIDTH))
    state = np.zeros((2, BLOCK), np.uint64)
    batches = []
    for done in range(0, 1000 * EVENT_BATCH, EVENT_BATCH):
        routines.draw_events()(table, state, np.arange(WIDTH, dtype=np.uint64), 7, 0, 0, done)
        batches.append(table.T.copy())
    # Two events share a logarithm. Their four numbers must fill a cube evenly.
    pairs = np.concatenate(batches).reshape(-1, 4)
    pairs[:, ::2] = stats.expon.cdf(pairs[:, ::2])
    cells = np.histogramdd(pairs, bins=6, range=[(0, 1)] * 4)[0]
    assert stats.chisquare(cells.ravel()).pvalue > ERROR_RATE / 2
    assert stats.kstest(pairs[:, ::2].ravel(), "uniform").pvalue > ERROR_RATE / 2


def test_uniforms_are_never_zero_or_one():
    uniforms = apply("uniform_of(x)", np.array([0, 2**63, 2**64 - 1], np.uint64))
    assert uniforms.tolist() == [2.0**-53, 0.5 + 2.0**-53, 1 - 2.0**-53]


def test_a_replicates_own_uniform_is_the_first_philox_block():
    key = stream_key(7, "draw", "b")
    replicates = np.array([0, 1, 2**32 - 1])
    high, low, _, _ = reference.philox((replicates, 0, 0, 0), key)
    assert replicate_uniforms(key, replicates).tolist() == ((high * 2.0**20 + low // 2**12 + 0.5) / 2**52).tolist()
