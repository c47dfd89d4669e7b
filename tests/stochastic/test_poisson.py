import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import assert_moments
from vectors import sample, uniform_of

MEANS = [1e-300, 1e-9, 0.01, 0.7, 3.99, 4, 9.5, 17, 22, 31.99, 32.01, 100, 1234.5, 1e5, 1.1e6, 2.99e8, 3.1e8, 1e10]


def random_bits(size, seed):
    return np.random.default_rng(seed).integers(2**52, size=size)


def distribution(count, mean):
    """Gives P(X <= count) to 40 digits. SciPy's is not accurate enough in far tails or at large means."""
    if count < 0:
        return 0
    count = mpmath.mpf(count)
    mean = mpmath.mpf(mean)
    if mean < 2000:
        return mpmath.gammainc(count + 1, mean, regularized=True)
    scale = mpmath.loggamma(count + 1)
    points = [mean + n * mpmath.sqrt(mean) for n in (0, 3, 6, 10, 15, 25)]
    return mpmath.quad(lambda x: mpmath.exp(count * mpmath.log(x) - x - scale), points, method="gauss-legendre")


def assert_exact(means, bits):
    means = np.broadcast_to(means, bits.shape)
    u = uniform_of(bits)
    counts = sample(means, bits)
    # SciPy vouches for nearly all; the rest go to mpmath.
    sure = (special.pdtr(counts, means) > u) & ((counts == 0) | (special.pdtr(counts - 1, means) < u))
    assert sure.mean() > 0.999
    with mpmath.workdps(40):
        for count, mean, uniform in zip(counts[~sure], means[~sure], u[~sure], strict=True):
            assert distribution(count - 1, mean) < uniform <= distribution(count, mean), (count, mean, uniform)


@pytest.mark.parametrize("neighbour", [0, 1, 1e3, 1e15])
@pytest.mark.parametrize("normal_above", [0, np.inf])
def test_a_mean_of_zero_gives_nothing(neighbour, normal_above):
    bits = np.append(random_bits(1000, 0), [0, 0, 2**52 - 1, 0])
    assert not sample(np.resize([0, neighbour], len(bits)), bits, normal_above)[::2].any()


@pytest.mark.parametrize("mean", MEANS)
def test_counts_equal_the_inverse_distribution_function(mean):
    assert_exact(mean, random_bits(40_000, 1))


def test_a_count_does_not_depend_on_its_neighbours_means():
    means = 10 ** np.random.default_rng(2).uniform(-3, 8, 400_000)
    bits = random_bits(400_000, 3)
    assert_exact(means, bits)
    order = np.argsort(means)
    np.testing.assert_array_equal(sample(means[order], bits[order]), sample(means, bits)[order])


@pytest.mark.parametrize("mean", MEANS[1:])
def test_counts_change_exactly_at_the_steps_of_the_distribution_even_in_far_tails(mean):
    z = np.linspace(-8, 8, 33 if mean < 2000 else 9)
    counts = np.unique(np.maximum(np.floor(mean + z * np.sqrt(mean) + z * z / 6), 0))
    with mpmath.workdps(40):
        edges = np.array([int(distribution(count, mean) * 2**52) for count in counts])
    # Twelve digits of the smaller tail: at a mean of 1e10, a ten-millionth of one count's share.
    margin = 1 + np.minimum(edges, 2**52 - edges) // 10**12
    apart = stats.poisson.pmf([counts, counts + 1], mean).min(axis=0) * 2**52 > 4 * margin
    assert apart.any()
    np.testing.assert_array_equal(sample(mean, (edges - margin)[apart]), counts[apart])
    np.testing.assert_array_equal(sample(mean, (edges + margin)[apart]), counts[apart] + 1)


def test_counts_are_right_close_to_the_steps_where_the_quick_tiers_must_know_their_doubt():
    random = np.random.default_rng(4)
    means = 10 ** random.uniform(-2, 4, 1_000_000)
    means = np.sort(means)  # So that whole vectors take each tier.
    counts = random.poisson(means)
    gaps = 10 ** random.uniform(-9, -3, len(means)) * random.choice([-1, 1], len(means))
    u = special.pdtr(counts, means) + gaps * stats.poisson.pmf(counts + (gaps > 0), means)
    clear = np.abs(u - special.pdtr(counts, means)) > 1e-12
    np.testing.assert_array_equal(sample(means, np.floor(u * 2**52))[clear], (counts + (gaps > 0))[clear])


@pytest.mark.parametrize("mean", [1e12, 1e14, 1e15, 1e16, 1e18, 1e20])
def test_huge_means_keep_their_mean_and_variance(mean):
    counts = sample(mean, random_bits(2_000_000, 5))
    assert (counts == np.floor(counts)).all()
    assert_moments((counts - mean) / np.sqrt(mean), 0, 1)


def test_counts_never_fall_as_the_mean_rises():
    means = np.geomspace(1e-3, 1e13, 20_000)
    for bits in random_bits(20, 6):
        assert (np.diff(sample(means, np.full(len(means), bits))) >= 0).all()


@pytest.mark.parametrize("threshold", [0, 5, 1000])
def test_the_normal_approximation_takes_over_above_its_threshold(threshold):
    means = np.sort(10 ** np.random.default_rng(7).uniform(-1, 9, 200_000))
    bits = random_bits(200_000, 8)
    rounded = np.floor(means) + np.floor(means % 1 + special.ndtri(uniform_of(bits)) * np.sqrt(means) + 0.5)
    expected = np.where(means > threshold, np.maximum(rounded, 0), sample(means, bits))
    np.testing.assert_array_equal(sample(means, bits, threshold), expected)
