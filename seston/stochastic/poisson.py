"""Poisson counts by inversion: each count is the quantile of one 52-bit uniform.

Three tiers find it, and each answers only where its error bound leaves no doubt. So the count is the same
whichever tier finds it, and the choice may depend on a lane's neighbours.

1. Single precision, from the uniform's first 32 bits: summed terms for small means, else the expansion.
2. The expansion in double precision, from all 52 bits.
3. The distribution function itself, one lane at a time.

The expansion is that of Giles (2016), "Algorithm 955". Above `normal_above` it is cut short to the rounded
normal approximation.
"""

from seston.stochastic.elementary import exp_single, normal_quantile, normal_quantile_single
from seston.stochastic.generators import philox, uniform_of
from seston.stochastic.lanes import (
    Pointer,
    Vector,
    at,
    compiled,
    double,
    flags,
    floor,
    fma,
    inlined,
    load,
    long,
    maximum,
    single,
    sqrt,
    store,
    where,
    word,
)
from seston.stochastic.poisson_exact import exact_quantile
from seston.stochastic.sizes import BLOCK, WIDTH, WORD_ROWS

# Fitted for speed; they change no count. Terms are summed below the first, and single precision is in doubt
# too often above the second.
SUMMED_BELOW = 24.0
SINGLE_BELOW = 1e6
# Past this, the expansion's error is below a uniform's last bit, and nothing is left to settle.
SETTLED_BELOW = 1e11
# Bounds on rounding, each above the worst that the tests find: in the summed probability,
# and in the count for each unit of √mean in single and in double precision.
SUM_ERROR = 8e-6
SINGLE_ERROR = 3e-6
DOUBLE_ERROR = 1e-14

COARSE, FINE, LABELS = 0, 4, 8


@inlined
def _summed(mean: Vector, coarse: Vector) -> tuple[Vector, Vector]:
    """Adds up the distribution until every lane has passed its uniform. Gives counts, and where in doubt."""
    term = exp_single(-mean)
    excess = term - single(coarse >> 1) * 2.0**-31
    count = single(0.0)
    terms = 0.0
    short = excess < -SUM_ERROR
    while flags(short):
        for _ in range(2):  # Half as many branches.
            terms += 1
            term = term * (mean * (1 / terms))
            excess = where(short, excess + term, excess)
            count = where(short, count + 1.0, count)
            short = excess < -SUM_ERROR
    return count, excess < SUM_ERROR


@inlined
def _expanded(mean: Vector, fraction: Vector, z: Vector, normal: Vector, error: float) -> tuple[Vector, Vector]:
    """The count less the mean's whole part, which is added last to keep the digits; and where in doubt."""
    root, square = sqrt(mean), z * z
    inverse = 1.0 / root
    skew = fma(z * inverse, fma(square, -1 / 72, -1 / 36), fma(square, 1 / 6, 1 / 3))
    bound = fma(fma(square, 1 / 160, 1 / 80), square, 1 / 40) * (inverse * inverse)
    value = fma(root, z, fraction + where(normal, 0.5, skew))
    bound = fma(root, error, where(normal, error, bound))
    count = floor(value + bound)
    return count, value - bound < count


@inlined
def _refresh(words: Pointer, kind: int, replicates: Pointer, i: int, key: int, step: int, part: int) -> None:
    """One Philox call serves four steps; a label says which four the scratch rows hold."""
    label = at(words, LABELS, i + 2 * kind)
    if label[0] != step // 4 + 1 or label[1] != part:
        label[0], label[1] = step // 4 + 1, part
        a, b, c, d = philox(key, load(replicates, 0, i), step // 4, part, kind)
        store(words, kind, i, word(a))
        store(words, kind + 1, i, word(b))
        store(words, kind + 2, i, word(c))
        store(words, kind + 3, i, word(d))


@compiled
def _resolve(counts: Pointer, means: Pointer, words: Pointer, doubtful: int, normal_above: float) -> None:
    """The second and third tiers, for one vector. `counts` already holds those lanes that are not in doubt."""
    mean = load(means, 0, 0)
    uniform = uniform_of(long(load(words, COARSE, 0)) << 32 | long(load(words, FINE, 0)))
    whole, normal = floor(mean), mean > normal_above
    z = normal_quantile(uniform)
    offset, unsure = _expanded(mean, mean - whole, z, normal, DOUBLE_ERROR)
    guess = maximum(whole + offset, 0.0)
    unsure = (unsure | (guess < 10.0) | (mean < 4.0)) & (mean < SETTLED_BELOW) & ~normal
    known = load(counts, 0, 0)
    store(counts, 0, 0, where(unsure & (known >= 0.0), known, guess))
    pending = flags(unsure) & doubtful
    lane = 0
    while pending:
        if pending & 1:
            bits = words[COARSE * BLOCK + lane] * 2.0**20 + (words[FINE * BLOCK + lane] >> 12)
            start = counts[lane] if means[lane] >= 4 else 0.0
            counts[lane] = exact_quantile((bits + 0.5) * 2.0**-52, means[lane], start) if means[lane] > 0 else 0.0
        pending >>= 1
        lane += 1


def draw_counts(
    table: Pointer,
    work: Pointer,
    scratch: Pointer,
    replicates: Pointer,
    keys: Pointer,
    processes: int,
    lanes: int,
    step: int,
    part: int,
    normal_above: float,
) -> int:
    """Replaces each row of means in the table, which are finite and not negative, by counts."""
    everyone = 2**WIDTH - 1
    summed_below = min(SUMMED_BELOW, normal_above)
    for process in range(processes):
        words, key = at(scratch, process * WORD_ROWS, 0), keys[process]
        for i in range(0, lanes, WIDTH):
            _refresh(words, COARSE, replicates, i, key, step, part)
            mean, coarse = load(table, process, i), load(words, COARSE + step % 4, i)
            small = mean < summed_below
            count, doubt = double(-1.0), mean == mean
            if flags(small) != everyone and not flags(mean > SINGLE_BELOW):
                whole = floor(mean)
                z, in_tail = normal_quantile_single(coarse)
                offset, doubt = _expanded(single(mean), single(mean - whole), z, mean > normal_above, SINGLE_ERROR)
                count = whole + double(offset)
                doubt = doubt | in_tail | (count < 10.0)
            if flags(small):
                summed, unsure = _summed(where(small, single(mean), 0.0), coarse)
                count, doubt = where(small, double(summed), count), where(small, unsure, doubt)
            store(table, process, i, where(doubt, -1.0, count))
            if flags(doubt):
                _refresh(words, FINE, replicates, i, key, step, part)
                store(work, 0, 0, mean)
                _resolve(at(table, process, i), work, at(words, step % 4, i), flags(doubt), normal_above)
    return 0
