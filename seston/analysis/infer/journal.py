"""The checkpoint of an inference: every likelihood that it has estimated so far, in order.

The seed decides all else. So an inference resumes by starting again, and finding its answers here until they run out.
"""

import hashlib
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.ensembles.checkpoints import Checkpoint, write_checkpoint
from seston.errors import ResumableError, SestonError
from seston.io.results.destination import Destination

INTERVAL_SECONDS = 1.0


class Journal:
    def __init__(
        self, destination: Destination | None, settings: Mapping[str, Any], earlier: Checkpoint | None
    ) -> None:
        self._destination, self._settings, self._due = destination, settings, time.monotonic()
        # Each answer stands with a digest of its question.
        self._entries: list[tuple[str, Floats]] = []
        self._asked = 0
        if earlier:
            answers = np.split(earlier.state["answers"], earlier.state["lengths"].cumsum()[:-1], axis=1)
            self._entries = list(zip(earlier.state["questions"].tolist(), answers, strict=True))

    def answer(self, question: tuple[Floats, str], work_out: Callable[[], Floats]) -> Floats:
        """An answer is [row, point]."""
        # Another processor may change a question's last bits, and that does not make it another question.
        digest = hashlib.sha256(question[0].round(4).astype("<f4").tobytes() + question[1].encode()).hexdigest()[:16]
        if self._asked == len(self._entries) or self._entries[self._asked][0] != digest:
            self._entries[self._asked :] = [(digest, work_out())]
            if time.monotonic() >= self._due:
                self.save()
        self._asked += 1
        return self._entries[self._asked - 1][1].copy()

    @contextmanager
    def saved_if_stopped(self) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, SystemExit, ResumableError):
            with suppress(SestonError):
                self.save()
            raise
        except SestonError:
            if self._destination:
                self._destination.discard()  # The same fault would stop it again.
            raise

    def save(self) -> None:
        if self._destination and self._entries:
            questions, answers = zip(*self._entries, strict=True)
            state = {
                "questions": questions,
                "lengths": [each.shape[1] for each in answers],
                "answers": np.hstack(answers),
            }
            self._destination.draft.touch()
            write_checkpoint(self._destination.checkpoint, self._settings, 0, state)
            self._due = time.monotonic() + INTERVAL_SECONDS
