"""The spread of the molecules' rates, against SciPy's negative binomial distribution."""

import numpy as np
import pytest
from scipy.stats import loggamma, lognorm, nbinom

from spectralrate_xp.hmm.differences import _SPREADS, _Mixture


@pytest.mark.parametrize("truth", [0.3, 0.55, 0.93])
def test_the_spread_and_its_interval_are_those_of_the_profile_likelihood(truth):
    rng, times = np.random.default_rng(0), np.full((400, 1), 100.0)
    jumps = rng.poisson(20 * rng.gamma(truth**-2, truth**2, times.shape)).astype(float)
    mixture = _Mixture(jumps, times, np.zeros_like(times))
    found = mixture.spread(np.array([mixture.fitted(x, False).score for x in _SPREADS]), False)

    # With equal times, the likeliest mean is the sample's at every spread.
    spreads = np.geomspace(0.1, 2, 2000)
    scores = nbinom.logpmf(jumps, spreads**-2, 1 / (1 + jumps.mean() * spreads**2)).sum(0)
    inside = spreads[scores > scores.max() - 1.92]
    high = lognorm(loggamma(inside[-1] ** -2).std())
    wanted = spreads[scores.argmax()], inside[0], high.std() / high.mean()
    np.testing.assert_allclose(found[:2], wanted[:2], 0.025)
    # An interval ends at the first point of the grid that is rejected, and so errs outward.
    assert wanted[2] <= found[2] < 1.1 * wanted[2]
