"""Names the random streams, and draws from them in NumPy what is needed once a replicate."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.stochastic.sampling.philox_constants import (
    INCREMENT_0,
    INCREMENT_1,
    LOW,
    MULTIPLIER_0,
    MULTIPLIER_1,
    ROUNDS,
)

# Raised by any change that alters a seeded result.
STREAM_VERSION = 1


def stream_key(seed: int, purpose: str, name: str = "") -> int:
    """Gives the 64-bit key of one stream. It comes from the name, so that adding an entry leaves others alone."""
    digest = hashlib.blake2b(f"{seed}/{purpose}/{name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def replicate_uniforms(key: int, replicates: NDArray[np.uint64]) -> NDArray[np.float64]:
    """Draws one uniform for each replicate, from Philox with the counter (replicate, 0, 0, 0)."""
    a: NDArray[Any] = replicates.astype(np.uint64)
    b = c = d = np.zeros_like(a)
    for turn in range(ROUNDS):
        key_0 = (key + turn * INCREMENT_0) & LOW
        key_1 = ((key >> 32) + turn * INCREMENT_1) & LOW
        first = a * np.uint64(MULTIPLIER_0)
        second = c * np.uint64(MULTIPLIER_1)
        a = (second >> 32) ^ b ^ key_0
        c = (first >> 32) ^ d ^ key_1
        b = second & LOW
        d = first & LOW
    return ((a << 20 | b >> 12) + 0.5) * 2.0**-52
