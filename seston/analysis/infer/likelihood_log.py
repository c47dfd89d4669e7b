"""The checkpoint of an inference: every likelihood that it has estimated so far, in order.

The seed decides all else. So an inference resumes by starting again, and finds its estimates here until they run out.
The estimates of any other version of Seston are used only once the first of each update has come out the same again.
"""

import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.errors import warn
from seston.io.results.checkpoints import State
from seston.io.results.output import Output

# Two log-likelihoods are the same within this, as a share or as a difference. It leaves room for the ode solver.
SAME_ESTIMATE = 1e-6


class EstimateKey(NamedTuple):
    """What an estimate is known by."""

    digest: str
    update: str


def key_of(unconstrained: Floats, filters: str) -> EstimateKey:
    """Gives the key of some points, and of the text that describes their filters. That begins with their update."""
    # Another processor may change a point's last bits, and that does not make it another point.
    rounded = unconstrained.round(4).astype("<f4")
    return EstimateKey(hashlib.sha256(rounded.tobytes() + filters.encode()).hexdigest()[:16], filters.split()[0])


@cache
def _code_digest() -> str:
    """Gives a digest of Seston's source. Its number does not change with every correction."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class LikelihoodLog:
    """The estimates of an inference, each with its key. An estimate is [row, point]."""

    def __init__(self, output: Output) -> None:
        self._entries: list[tuple[str, Floats]] = []
        # How many of the entries this process has come to.
        self._position = 0
        # Whether other code has made entries that are still to come, and the updates for which it has been checked.
        self._is_foreign = False
        self._checked: set[str] = set()
        if output.checkpoint:
            state = output.checkpoint.state
            estimates = np.split(state["answers"], state["lengths"].cumsum()[:-1], axis=1)
            self._entries = list(zip(state["questions"].tolist(), estimates, strict=True))
            self._is_foreign = str(state.get("code")) != _code_digest()
        self._save_if_due = output.start_checkpoints(self._state)

    def replay(self, key: EstimateKey) -> Floats | None:
        """Gives the next estimate, if there is one with this key, and it need not be checked."""
        estimate = self._next(key)
        if estimate is None or (self._is_foreign and key.update not in self._checked):
            return None
        self._position += 1
        return estimate.copy()

    def add(self, key: EstimateKey, estimate: Floats) -> None:
        """Adds a new estimate. Unless it confirms the next entry, all that are left belong to another course."""
        logged = self._next(key)
        if logged is not None and np.allclose(logged, estimate, SAME_ESTIMATE, SAME_ESTIMATE, equal_nan=True):
            self._checked.add(key.update)
        else:
            if logged is not None:
                warn(
                    "The checkpoint has likelihoods that this command does not give. Its samples were read with other "
                    "options, or Seston has been corrected since. So they are all estimated again."
                )
            self._entries[self._position :] = [(key.digest, estimate)]
            self._is_foreign = False
        self._position += 1
        self._save_if_due()

    def _next(self, key: EstimateKey) -> Floats | None:
        """Gives the estimate of the next entry, if there is one and it has this key."""
        if self._position == len(self._entries):
            return None
        digest, estimate = self._entries[self._position]
        return estimate if digest == key.digest else None

    def _state(self) -> State | None:
        """Gives the entries under the names that the checkpoint's format has for them."""
        if not self._entries:
            return None
        keys, estimates = zip(*self._entries, strict=True)
        lengths = [estimate.shape[1] for estimate in estimates]
        code = "" if self._is_foreign else _code_digest()
        return {"questions": keys, "lengths": lengths, "answers": np.hstack(estimates), "code": code}
