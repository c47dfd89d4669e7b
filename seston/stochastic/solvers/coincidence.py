"""Merges the times that only rounding keeps apart, so that what happens at them happens at one instant."""

from fractions import Fraction

import numpy as np

from seston.arrays import Floats
from seston.model.entries import Pulse
from seston.model.switches import TimedSwitches


def firings_around(pulse: Pulse, timed: TimedSwitches, begin: Fraction, end: Fraction) -> Floats:
    """Gives the times at which a pulse is due from `begin` to `end`, or within rounding of those."""
    low = begin - Fraction(timed.same_within(float(begin)))
    high = end + Fraction(timed.same_within(float(end)))
    return np.array(timed.schedule.firings(pulse, timed.constants, low, high), float)


def merged(times: Floats, fixed: Floats, timed: TimedSwitches) -> Floats:
    """Gives the instant for which each of some rising times stands.

    That is one of the `fixed` times, which rise too, if any is within rounding. Otherwise it is the first of the times
    that are within rounding of each other.
    """
    reach = timed.same_within(times)
    candidates = np.append(fixed, np.inf)[np.searchsorted(fixed, times - reach)]
    is_on_fixed = candidates <= times + reach
    instants = np.where(is_on_fixed, candidates, times)
    is_apart = np.diff(instants, prepend=-np.inf) > reach
    return np.maximum.accumulate(np.where(is_on_fixed | is_apart, instants, -np.inf))
