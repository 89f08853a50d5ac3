"""The likelihood of one probe, against dense Gaussian algebra."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxheat._model.noise import Noise, Readings, timing, timing_of_rows

pytestmark = pytest.mark.usefixtures("float64")

DURATION, LEVEL = 60.0, 0.3
TIMES = np.cumsum(np.random.default_rng(0).choice([1, 2.5, 9], 12))
BLOCKS = [np.array([0.0]), np.arange(1, 6.0), np.arange(6, 9, 0.25), np.array([30.0, 32]), np.arange(33, 60.0)]


def of_noise(times, correlation, fast=0.0):
    shape = np.exp(-np.abs(times[:, None] - times) / correlation) if correlation else np.eye(len(times))
    return (LEVEL**2 - fast**2) * shape + fast**2 * np.eye(len(times))


def of_model(times, error):
    """Matérn 3/2, with a length of an eighth of the run."""
    x = np.sqrt(3) * np.abs(times[:, None] - times) / (DURATION / 8)
    return (error or 0.0) ** 2 * (1 + x) * np.exp(-x)


@pytest.fixture(params=[(None, None), (7.0, None), (None, 0.5), (7.0, 0.5)], ids=str)
def of_rows(request):
    """It is padded to 16 rows."""
    correlation, error = request.param
    when = timing_of_rows(TIMES, DURATION)
    noise = Noise(LEVEL, correlation, when.padded(16, len(when.counts)), 0.1, 0.0, error)
    return noise, of_noise(TIMES, correlation) + of_model(TIMES, error) + 0.01 * np.eye(len(TIMES))


def test_readings_are_the_full_gaussian(of_rows):
    (noise, covariance), values = of_rows, np.random.default_rng(1).normal(size=16)
    readings = Readings(np.zeros(16), noise)
    assert readings.log_prob(values) == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(values[:12]))
    drawn = readings.sample(jax.random.key(0), (40_000,))[:, :12]
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=5 * covariance.max() * np.sqrt(2 / 40_000))


def test_coloured_noise_has_the_stated_covariance(of_rows):
    noise, covariance = of_rows
    factor = np.transpose(jax.vmap(noise.colour)(np.eye(16)))[:12]
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-8)


def test_a_reading_given_the_rest_is_the_joint_density_over_theirs(of_rows):
    (noise, covariance), residuals, every = of_rows, np.random.default_rng(1).normal(0, 0.3, 16), np.arange(12)

    def joint(kept):
        return stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)]).logpdf(residuals[kept])

    expected = [joint(every) - joint(np.delete(every, i)) for i in every]
    np.testing.assert_allclose(noise.leave_one_out(residuals)[:12], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("correlation", "fast", "error"),
    [(None, 0.0, None), (0.05, 0.0, None), (4.0, 0.2, None), (900.0, 0.0, None), (4.0, 0.2, 0.5)],
)
def test_means_of_blocks_have_exactly_their_gaussian_density(correlation, fast, error):
    """The model's error is taken at each block's middle."""
    counts, (first, last) = np.array([len(each) for each in BLOCKS]), np.transpose([each[[0, -1]] for each in BLOCKS])
    means = np.repeat(np.diag(1 / counts), counts, axis=1)
    covariance = means @ of_noise(np.concatenate(BLOCKS), correlation, fast) @ means.T + of_model(
        (first + last) / 2, error
    )
    noise = Noise(LEVEL, correlation, timing(first, last, counts, DURATION).padded(8, 8), 0.0, fast, error)
    residuals = np.random.default_rng(0).normal(0, 0.1, 8)
    expected = stats.multivariate_normal(cov=covariance).logpdf(residuals[:5])
    assert float(Readings(np.zeros(8), noise).log_prob(residuals)) == pytest.approx(expected, rel=1e-7)
