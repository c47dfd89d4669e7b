"""What the file of `fit` or `infer` records of the command that wrote it."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from seston.errors import warn

logger = logging.getLogger("seston")
NOT_CONVERGED = "not_converged"
# The reasons to doubt a calibrated parameter, each with its message.
DOUBTS = {
    NOT_CONVERGED: (
        "The inference of {names} did not converge, so do not trust the probabilities and intervals that follow "
        "from it. Infer again, with more iterations."
    ),
    "at_prior_edge": ("The data pushed {names} to the edge of the prior, which then decided the value."),
    "on_bound": "The fit ended on a bound of {names}, which then decided the value.",
    "unconstrained": "The data of the fit said almost nothing about {names}, so the bounds decided the distribution.",
    "held": (
        "The fit could not tell {names} from other parameters, and gave it no distribution. "
        "So results may look more certain than they are."
    ),
}


@dataclass(frozen=True)
class Calibration:
    """The table [calibration] of a model. It is empty for a model that no command has calibrated."""

    place: str = ""
    # Either "fit" or "infer".
    command: str = ""
    # The options that bear on later commands, by their keywords.
    options: Mapping[str, Any] = field(default_factory=dict)
    # By parameter, one of the DOUBTS.
    doubts: Mapping[str, str] = field(default_factory=dict)
    # Whether the model had no duration, and was given that of the samples.
    duration_of_samples: bool = False

    def tell_of_doubts(self) -> None:
        """Warns of an inference that did not converge.

        The other doubts are only notices. A sound calibration has them too, as when a rate is best at its bound of 0.
        """
        for doubt, message in DOUBTS.items():
            names = [name for name, reason in self.doubts.items() if reason == doubt]
            if names:
                tell = warn if doubt == NOT_CONVERGED else logger.info
                tell(f"{self.place}: {message.format(names=', '.join(names))}")
