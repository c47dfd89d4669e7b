"""Interrupts an inference, so that it leaves a checkpoint."""

from contextlib import contextmanager

import pytest

from seston.analysis.filtering.likelihood import Likelihood


@contextmanager
def stopped_after(count):
    """Demands that the inference within is interrupted, once it has made so many estimates."""
    estimate = Likelihood.estimate
    made = []

    def counted(*arguments):
        if len(made) == count:
            raise KeyboardInterrupt
        made.append(estimate(*arguments))
        return made[-1]

    with pytest.MonkeyPatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Likelihood, "estimate", counted)
        yield
