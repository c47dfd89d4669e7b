"""The checkpoint of an inference: every likelihood that it has estimated so far, in order.

The seed decides all else. So an inference resumes by starting again, and finds its estimates here until they run out.
"""

import hashlib

import numpy as np

from seston.arrays import Floats
from seston.io.results.checkpoints import State
from seston.io.results.output import Output


def key_of(unconstrained: Floats, filters: str) -> str:
    """Gives a digest of some points, and of the text that describes their filters."""
    # Another processor may change a point's last bits, and that does not make it another point.
    rounded = unconstrained.round(4).astype("<f4")
    return hashlib.sha256(rounded.tobytes() + filters.encode()).hexdigest()[:16]


class LikelihoodLog:
    """The estimates of an inference, each with its key. An estimate is [row, point]."""

    def __init__(self, output: Output) -> None:
        self._entries: list[tuple[str, Floats]] = []
        # How many of the entries this process has come to.
        self._position = 0
        if output.checkpoint:
            state = output.checkpoint.state
            estimates = np.split(state["answers"], state["lengths"].cumsum()[:-1], axis=1)
            self._entries = list(zip(state["questions"].tolist(), estimates, strict=True))
        self._save_if_due = output.start_checkpoints(self._state)

    def replay(self, key: str) -> Floats | None:
        """Gives the next estimate, if there is one and it has this key."""
        if self._position == len(self._entries):
            return None
        logged_key, estimate = self._entries[self._position]
        if logged_key != key:
            return None
        self._position += 1
        return estimate.copy()

    def add(self, key: str, estimate: Floats) -> None:
        """Adds a new estimate. Any entries that were not replayed belong to another course, and are dropped."""
        self._entries[self._position :] = [(key, estimate)]
        self._position += 1
        self._save_if_due()

    def _state(self) -> State | None:
        """Gives the entries under the names that the checkpoint's format has for them."""
        if not self._entries:
            return None
        keys, estimates = zip(*self._entries, strict=True)
        lengths = [estimate.shape[1] for estimate in estimates]
        return {"questions": keys, "lengths": lengths, "answers": np.hstack(estimates)}
