"""The random draws have the right distributions and are independent of one another."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxbandit._random import Purpose, Stream, salts, trial_words

# Dozens of comparisons are made, so each gets a small chance of a false alarm.
ALARM = 1e-5


def table(draw, trials, rounds, positions):
    """`draw(stream, salts)` for each trial and round."""

    def one(words, count):
        return draw(Stream(words, count), salts(words, jnp.arange(positions, dtype=jnp.uint32)))

    words = np.stack([trial_words(0, trial) for trial in range(trials)])
    every = jax.vmap(jax.vmap(one, (None, 0)), (0, None))
    with jax.enable_x64(True):
        return np.asarray(jax.jit(every)(words, np.arange(1, rounds + 1, dtype=np.uint32)), float)


@pytest.fixture(scope="module")
def uniforms():
    """(trials, rounds, purposes, players)."""
    return table(lambda s, salt: jnp.stack([s.uniform(p, salt) for p in Purpose]), 8, 2000, 16)


def test_uniform_and_normal_marginals(uniforms):
    assert stats.kstest(uniforms.ravel(), stats.uniform(-1, 2).cdf).pvalue > ALARM
    normals = table(lambda stream, salt: stream.normal(Purpose.NOISE, salt), 8, 2000, 16)
    quantiles = stats.norm.ppf((uniforms[:, :, Purpose.NOISE] + 1) / 2)
    np.testing.assert_allclose(normals, quantiles, atol=1e-5)


@pytest.mark.parametrize("lag", [1, 2, 4])
@pytest.mark.parametrize("axis", range(4), ids=["trials", "rounds", "purposes", "players"])
def test_neighbouring_draws_are_independent(uniforms, axis, lag):
    ordered = np.moveaxis(uniforms, axis, 0)
    counts = np.histogram2d(ordered[lag:].ravel(), ordered[:-lag].ravel(), bins=16)[0]
    assert stats.chi2_contingency(counts).pvalue > ALARM


def test_no_two_streams_are_correlated(uniforms):
    streams = np.moveaxis(uniforms, 1, -1).reshape(-1, uniforms.shape[1])
    scores = np.corrcoef(streams)[np.triu_indices(len(streams), 1)] * np.sqrt(streams.shape[1])
    assert abs(scores).max() < stats.norm.isf(ALARM / len(scores))
    assert scores.std() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("dim", [1, 2, 3, 12])
def test_directions_are_uniform_on_the_sphere(dim):
    z = table(lambda stream, salt: stream.direction(salt, np.dtype(float)), 1, 50_000, dim)[0]
    np.testing.assert_allclose(np.linalg.norm(z, axis=1), 1, atol=1e-14)
    if dim == 1:
        assert stats.binomtest(int((z > 0).sum()), len(z)).pvalue > ALARM
        return
    height = stats.beta((dim - 1) / 2, (dim - 1) / 2, loc=-1, scale=2)
    for axis in (np.eye(dim)[0], np.eye(dim)[-1], np.full(dim, dim**-0.5)):
        assert stats.kstest(z @ axis, height.cdf).pvalue > ALARM
