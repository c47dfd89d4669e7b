"""Names the random streams, and draws from them in NumPy what is needed once a replicate."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Raised by any change that alters a seeded result.
STREAM_VERSION = 1

# Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): its multipliers and key increments.
MULTIPLIER_0, MULTIPLIER_1 = 0xD2511F53, 0xCD9E8D57
INCREMENT_0, INCREMENT_1 = 0x9E3779B9, 0xBB67AE85
ROUNDS = 10
LOW = 0xFFFFFFFF


def stream_key(seed: int, purpose: str, name: str = "") -> int:
    """The 64-bit key of one stream. It comes from the name, so that adding an entry leaves others alone."""
    digest = hashlib.blake2b(f"{seed}/{purpose}/{name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def replicate_uniforms(key: int, replicates: NDArray[np.uint64]) -> NDArray[np.float64]:
    """One uniform for each replicate, from the counter (replicate, 0, 0, 0)."""
    a: NDArray[Any] = replicates.astype(np.uint64)
    b = c = d = np.zeros_like(a)
    for turn in range(ROUNDS):
        key_0, key_1 = (key + turn * INCREMENT_0) & LOW, ((key >> 32) + turn * INCREMENT_1) & LOW
        first, second = a * np.uint64(MULTIPLIER_0), c * np.uint64(MULTIPLIER_1)
        a, b, c, d = (second >> 32) ^ b ^ key_0, second & LOW, (first >> 32) ^ d ^ key_1, first & LOW
    return ((a << 20 | b >> 12) + 0.5) * 2.0**-52
