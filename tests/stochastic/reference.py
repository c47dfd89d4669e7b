"""The step rules in slow, plain NumPy. It shares only the model reader and the streams' keys with the kernel."""

from itertools import islice

import numpy as np
from scipy import special, stats

from seston.model.expressions.trees import evaluate
from seston.model.values import constants, initial_state, values_at
from seston.stochastic.sampling.streams import stream_key


def philox(counter, key):
    """Runs Philox4x32-10, as in Salmon et al. (2011), on four arrays of 32-bit words."""
    a, b, c, d = np.broadcast_arrays(*(np.asarray(word, np.uint64) for word in counter))
    low, high = key & 0xFFFFFFFF, key >> 32
    for _ in range(10):
        upper_a, lower_a = np.divmod(a * np.uint64(0xD2511F53), np.uint64(2**32))
        upper_c, lower_c = np.divmod(c * np.uint64(0xCD9E8D57), np.uint64(2**32))
        a = upper_c ^ b ^ np.uint64(low)
        b = lower_c
        c = upper_a ^ d ^ np.uint64(high)
        d = lower_a
        low, high = (low + 0x9E3779B9) % 2**32, (high + 0xBB67AE85) % 2**32
    return a, b, c, d


def uniforms(key, replicates, step):
    coarse, fine = (philox((replicates, step // 4, 0, use), key)[step % 4] for use in (0, 4))
    return (coarse * 2.0**20 + fine // 2**12 + 0.5) / 2.0**52


def xoroshiro(a, b):
    """Gives the outputs of xoroshiro128+, as in Blackman and Vigna (2021)."""

    def rotated(word, by):
        return word * 2**by % 2**64 + word // 2 ** (64 - by)

    while True:
        yield (a + b) % 2**64
        b ^= a
        a = rotated(a, 24) ^ b ^ (b * 2**16 % 2**64)
        b = rotated(b, 37)


def waits_and_picks(seed, replicate, step):
    a, b, c, d = map(int, philox((replicate, step, 0, 0), stream_key(seed, "events")))
    numbers = ((bits // 2**12 + 0.5) / 2**52 for bits in xoroshiro(a * 2**32 + b, c * 2**32 + d))
    while True:
        first, second, pick, next_pick, split = islice(numbers, 5)
        yield -np.log(first * second) * split, pick
        yield -np.log(first * second) * (1 - split), next_pick


def is_tested(outcome, time):
    return outcome.after is None or time >= outcome.after.tree


def gillespie(model, *, replicate, seed, steps, parameters=None):
    """Runs the direct method on a model with only random processes. Gives the last state and the outcomes' times."""
    constant_values = constants(model, parameters or {})
    length = float(model.step)
    state = dict(zip(model.states, initial_state(model, constant_values), strict=True))
    processes = [model.processes[name] for name in sorted(model.processes)]
    first_times = {}
    for step in range(steps + 1):
        time = start = step * length
        for wait, pick in waits_and_picks(seed, replicate, step):
            known = values_at(model, constant_values | state | {"t": start, "day_of_year": start})
            for name, outcome in model.outcomes.items():
                if evaluate(outcome.condition.tree, known) and is_tested(outcome, time):
                    first_times.setdefault(name, time)
            changes = [{name: evaluate(by.tree, known) for name, by in process.change.items()} for process in processes]
            possible = [all(state[name] + by * (1 - 1e-9) >= 0 for name, by in change.items()) for change in changes]
            sums = np.cumsum([evaluate(process.rate.tree, known) for process in processes] * np.array(possible))
            if step == steps or not sums[-1]:
                break
            time += wait / sums[-1]
            if time >= start + length:
                break
            for name, by in changes[np.searchsorted(sums, pick * sums[-1], "right")].items():
                state[name] = max(state[name] + by, 0)
    return state, first_times


def counts(means, uniform, method, normal_above):
    if method == "euler":
        return means
    exact = np.where(means > 0, stats.poisson.ppf(uniform, means), 0)
    rounded = np.maximum(np.floor(means + special.ndtri(uniform) * np.sqrt(means) + 0.5), 0)
    return np.where((method == "normal") & (means > normal_above), rounded, exact)


def simulate(model, *, replicates, seed, steps, method="poisson", parameters=None, normal_above=1000):
    """Gives [replicate, boundary] for each state, and the first times of the outcomes.

    It cuts back in proportion and rounds down, and so leaves out only the sharing of contested individuals.
    """
    constant_values = constants(model, parameters or {})
    length = float(model.step)
    names = list(model.states)
    processes = list(model.processes.values())
    bounded = np.array([not state.signed for state in model.states.values()])
    state = np.tile(initial_state(model, constant_values), (replicates, 1))
    paths = [state]
    first_times = {name: np.full(replicates, np.nan) for name in model.outcomes}
    for step in range(steps + 1):
        time = step * length
        clock = {"t": time, "day_of_year": time / {"hour": 24, "day": 1}[model.time_unit] % 365}
        values = [
            values_at(model, constant_values | clock | dict(zip(names, row, strict=True))) for row in state.tolist()
        ]

        def in_each_replicate(expression, values=values):
            return np.array([evaluate(expression.tree, known) for known in values])

        for name, outcome in model.outcomes.items():
            if is_tested(outcome, time):
                first_times[name][(in_each_replicate(outcome.condition) != 0) & np.isnan(first_times[name])] = time
        if step == steps:
            break
        amounts = np.zeros((replicates, len(processes), 1))
        changes = np.zeros((replicates, len(processes), len(names)))
        for index, process in enumerate(processes):
            amount = in_each_replicate(process.rate) * length
            if process.random:
                uniform = uniforms(stream_key(seed, "process", process.name), np.arange(replicates), step)
                amount = counts(amount, uniform, method, normal_above)
            amounts[:, index, 0] = amount
            for name, change in process.change.items():
                changes[:, index, names.index(name)] = in_each_replicate(change)
        taken = -np.minimum(amounts * changes, 0).sum(axis=1)
        affordable = np.divide(state, taken, out=np.ones_like(state), where=bounded & (taken > state))
        amounts = amounts * np.where(amounts * changes < 0, affordable[:, None], 1).min(axis=2, keepdims=True)
        if method != "euler":
            whole = [process.random for process in processes]
            amounts[:, whole] = np.floor(amounts[:, whole] * (1 + 1e-15))
        state = state + (amounts * changes).sum(axis=1)
        state = np.where(bounded, np.maximum(state, 0), state)
        paths.append(state)
    return dict(zip(names, np.transpose(paths, (2, 1, 0)), strict=True)), first_times
