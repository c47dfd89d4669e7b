import numpy as np
import pytest
import reference
from vectors import apply

from seston.stochastic.streams import replicate_uniforms, stream_key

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


def test_xoshiro_gives_the_published_answers():
    # The first outputs of Vigna's C code for xoshiro256+ from the state 1, 2, 3, 4.
    state, found = "(x, x + 1, x + 2, x + 3)", []
    for _ in range(4):
        found.append(int(apply(f"xoshiro({state})[0]", np.ones(1, np.uint64), "uint64")[0]))
        state = f"xoshiro({state})[1]"
    assert found == [5, 211106232532999, 211106635186183, 9223759065350669058]


def test_uniforms_are_never_zero_or_one():
    found = apply("uniform_of(x)", np.array([0, 2**63, 2**64 - 1], np.uint64))
    assert found.tolist() == [2.0**-53, 0.5 + 2.0**-53, 1 - 2.0**-53]


def test_a_replicates_own_uniform_is_the_first_philox_block():
    key, replicates = stream_key(7, "draw", "b"), np.array([0, 1, 2**32 - 1])
    high, low, _, _ = reference.philox((replicates, 0, 0, 0), key)
    assert replicate_uniforms(key, replicates).tolist() == ((high * 2.0**20 + low // 2**12 + 0.5) / 2**52).tolist()
