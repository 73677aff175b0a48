"""Every stage on every array library, against something independent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import spectralrate_xp as sr
from spectralrate_backends import backend_for
from spectralrate_xp.data.projection import Observable, observe
from spectralrate_xp.spectral import (
    correlation,
    eigenfunction,
    jackknife,
    populations,
    transition,
    weighting,
)
from spectralrate_xp.spectral.decay import fit_tail
from support import five, good, host, library, well

COUNTS = np.array([[50.0, 9, 1, 0], [12, 30, 4, 2], [0, 6, 20, 11], [1, 1, 14, 70]])
RATE, IN_A = 0.05, 0.7
EMISSION = np.array([[0.5, 0.3, 0.15, 0.05], [0.1, 0.2, 0.3, 0.4]])
DENSITY = np.array([IN_A, 1 - IN_A]) @ EMISSION
CONTRAST = np.sqrt(IN_A * (1 - IN_A)) * (EMISSION[1] - EMISSION[0]) / DENSITY
QUALITY = DENSITY @ CONTRAST**2
"""A hidden two-state chain seen in four bins: ψ is the contrast, and α its variance."""


def exact_flux(lag):
    moving = np.outer(DENSITY * CONTRAST, DENSITY * CONTRAST)
    return np.outer(DENSITY, DENSITY) + moving * np.exp(-RATE * lag)


def test_the_reversible_estimate_is_deeptimes(xp):
    tools = library("deeptime.markov.tools.estimation")
    wanted = tools.transition_matrix(COUNTS, reversible=True, maxerr=1e-14)
    found = transition.row_normalised(transition.reversible(xp(COUNTS)))
    np.testing.assert_allclose(host(found), wanted, atol=1e-10)


def test_the_other_transition_matrices(xp):
    counts = np.pad(COUNTS, (0, 1))
    steps = host(transition.row_normalised(xp(counts)))
    np.testing.assert_allclose(steps, np.pad(COUNTS / COUNTS.sum(1, keepdims=True), (0, 1)))
    flux = host(transition.symmetrised(xp(counts)))
    np.testing.assert_allclose(flux, (counts + counts.T) / (2 * counts.sum()))


@pytest.mark.parametrize("way", ["symmetrised", "row-normalised", "reversible"])
@pytest.mark.parametrize("floor", [False, True])
def test_the_eigenfunction_of_a_hidden_chain(xp, way, floor):
    near, far = (xp(np.pad(exact_flux(lag), (0, 1))) for lag in (3, 1000))
    psi = eigenfunction.slow_eigenfunction(near, far if floor else None, None, way)
    np.testing.assert_allclose(host(psi.values), [*CONTRAST / np.sqrt(QUALITY), 0], atol=1e-6)
    np.testing.assert_allclose(host(psi.density)[:4], DENSITY, atol=1e-9)
    assert float(psi.eigenvalue) == pytest.approx(QUALITY * np.exp(-3 * RATE), rel=1e-4)


def test_the_row_normalised_eigenfunction_is_scipys(xp):
    values, vectors = linalg.eig(COUNTS / COUNTS.sum(1, keepdims=True))
    wanted = vectors[:, np.argsort(values.real)[-2]].real
    found = host(eigenfunction.slow_eigenfunction(xp(COUNTS), way="row-normalised").values)
    np.testing.assert_allclose(found / found[0], wanted / wanted[0], atol=1e-9)


@pytest.mark.parametrize("way", ["symmetrised", "row-normalised"])
def test_eigenvalues_rank_by_sign_not_size(xp, way):
    flips, stays = np.array([[0.05, 0.95], [0.95, 0.05]]), np.array([[0.7, 0.3], [0.3, 0.7]])
    psi = eigenfunction.slow_eigenfunction(xp(np.kron(stays, flips)), way=way)
    np.testing.assert_allclose(host(psi.values), [-1, -1, 1, 1], atol=1e-6)


@given(st.floats(1e-6, 1.0), st.integers(0, 5), st.integers(1, 7))
def test_the_decay_between_cells_is_the_mean_over_their_frames(rate, level, cells):
    width = 2**level
    apart = cells * width + np.arange(width)[:, None] - np.arange(width)
    found = correlation.decay(np.array(rate), float(cells * width), float(width))
    assert found == pytest.approx(np.exp(-rate * apart).mean(), rel=1e-9)


@pytest.mark.parametrize("truth", [(0.6, 0.03), (0.6, 0.03, 0.1), (0.5, 0.3, 0.02, 0.3, 0.1)])
def test_the_fit_is_scipys(xp, truth):
    lags, count = np.array(correlation.lag_ladder(250)), len(truth) // 2
    widths = np.array([correlation.cell_width(int(lag)) for lag in lags])
    pilot = [(0.5, 0.025)]
    settings = sr.Settings((0.0,), lags, floor=len(truth) % 2, exponentials=count, processes=pilot)

    def model(_, *p):
        total = sum(p[2 * count :])
        for a, k in zip(p[:count], p[count : 2 * count], strict=True):
            total += (
                a * np.exp(-k * lags) * (np.sinh(k * widths / 2) / widths / np.sinh(k / 2)) ** 2
            )
        return total

    matrix = weighting.covariance(settings.lags, pilot, 0.0) / 1e6
    values = np.random.default_rng(0).multivariate_normal(model(None, *truth), matrix)
    present = lags != 5
    wanted = optimize.curve_fit(
        lambda _, *p: model(_, *p)[present],
        lags[present],
        values[present],
        truth,
        sigma=matrix[present][:, present],
        xtol=1e-14,
        ftol=1e-14,
    )[0]
    rows = xp(np.where(present, values, 9.0)[None])
    tail = (own := backend_for(rows)).compiled(fit_tail, ("settings", "backend"))(
        rows, xp(present), settings=settings, backend=own
    )
    found = np.r_[host(tail.amplitudes)[0], host(tail.rates)[0], host(tail.floor)[: len(truth) % 2]]
    assert host(tail.converged).all()
    np.testing.assert_allclose(found, wanted, rtol=1e-5)


def test_the_model_covariance_is_that_of_simulations():
    lags = (1, 3, 8, 20, 64)
    terms = [correlation.pair_term(lag) for lag in lags]
    series = np.sqrt(0.5) * (well(8_192_000, 20, 0) + well(8_192_000, 0.01, 1)).reshape(2000, -1)
    columns = []
    for width, (_, k) in terms:
        cells = series.reshape(len(series), -1, width).mean(2)
        columns.append((cells[:, :-k] * cells[:, k:]).mean(1))
    whiten = weighting.whitening(weighting.covariance(lags, [(0.5, 0.05)], 0) / 4096, np.empty(0))
    np.testing.assert_allclose(np.cov(whiten @ columns), np.eye(5), atol=0.15)


def test_partial_densities(xp):
    psi = eigenfunction.slow_eigenfunction(xp(exact_flux(1)))
    share = populations.three_point_membership(psi, xp(IN_A), xp(QUALITY))
    np.testing.assert_allclose(host(share) * DENSITY, IN_A * EMISSION[0], atol=1e-6)
    wanted = (CONTRAST.max() - CONTRAST) / np.ptp(CONTRAST)
    np.testing.assert_allclose(host(populations.pcca_membership(psi)), wanted, atol=1e-6)
    skewness = stats.bernoulli(1 - IN_A).stats("s")
    assert float(populations.population_from_skewness(xp(skewness))) == pytest.approx(IN_A)


def test_the_jackknife_of_a_mean_is_its_standard_error(xp):
    values = np.random.default_rng(0).normal(size=12)
    sums, frames = (jackknife.leave_out(xp(part)) for part in (values, np.ones(12)))
    shares = jackknife.block_shares(frames)
    assert float(jackknife.standard_error(sums / frames, shares)) == pytest.approx(
        stats.sem(values)
    )
    assert float(jackknife.student(shares)) == pytest.approx(stats.t(11).ppf(0.975), rel=1e-4)


@pytest.mark.parametrize("width", [1, 2, 5, 8])
def test_the_observable(xp, width):
    frames = np.random.default_rng(0).normal(size=(40, 2))
    frames[7, 1] = np.nan
    mixed = 2 * frames[:, 0] + 0.5 * np.cos(frames[:, 1]) - np.sin(frames[:, 1])
    wanted = np.full(40, np.nan)
    for t in [*range(26 - width), *range(25, 41 - width)]:
        wanted[t] = np.nan if t == 7 else np.nanmean(mixed[t : t + width])
    observable = Observable((2.0, 0.5, -1.0), (None, (-np.pi, np.pi)), width)
    np.testing.assert_allclose(host(observe(xp(frames), [25, 15], observable)), wanted)


def hidden_chain(frames):
    in_b = sr.simulate.two_state(frames, RATE * (1 - IN_A), RATE * IN_A).in_b
    draws = np.random.default_rng(1).random((frames, 1))
    return np.sum(draws > EMISSION.cumsum(1)[in_b.astype(int)], axis=1)


def test_a_hidden_chain_gives_its_closed_form():
    result = sr.estimate(hidden_chain(4_000_000))
    truth = np.array([RATE, QUALITY, IN_A, RATE * (1 - IN_A), RATE * IN_A])
    assert np.all(np.abs(five(result) - truth) < 3 * five(result.error))
    assert np.all(five(result.error) < 0.015 * truth)
    np.testing.assert_allclose(
        result.evidence.eigenfunction, CONTRAST / np.sqrt(QUALITY), atol=0.02
    )


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"basis": "linear", "floor": True, "filter_frames": 2},
        {"populations": "pcca", "transition": "reversible"},
    ],
    ids=["plain", "linear", "paper"],
)
def test_fit_gives_estimates_numbers_on_every_library(xp, choices):
    traces = [good(1, 9000, noise_size=0.3), good(2, 5000, noise_size=0.3)]
    traces[0][100:130] = np.nan
    wanted = sr.estimate(traces, 0.5, blocks=8, bins=12, **choices)
    arrays = [xp(trace) for trace in traces]
    found = sr.fit(arrays, wanted.settings, 0.5)
    np.testing.assert_allclose(five(found), five(wanted), rtol=1e-6)
    np.testing.assert_allclose(five(found.high), five(wanted.high), rtol=1e-5)
    assert type(found.rate) is type(arrays[0][0])
    assert getattr(found.rate, "device", None) == getattr(arrays[0][0], "device", None)


def test_estimate_on_every_library(xp):
    x = np.stack([good(3, 12_000), good(4, 12_000, k_ab=5, k_ba=5)], axis=1)
    found = sr.estimate(xp(x))
    np.testing.assert_allclose(five(found), five(sr.estimate(x)), rtol=1e-5)
    assert type(found.rate) is type(xp(x)[0, 0])


@pytest.mark.parametrize(
    ("values", "status"),
    [
        (np.ones(5000), sr.Status.CONSTANT),
        (np.full(5000, np.nan), sr.Status.CONSTANT),
        (np.random.default_rng(0).normal(size=5000), sr.Status.NO_DECAY),
        (np.r_[good(0, 4999), np.inf], sr.Status.INFINITE),
    ],
)
def test_fit_gives_nan_and_a_status(xp, values, status):
    found = sr.fit(xp(values), sr.Settings(np.linspace(-1, 2, 20), (2, 4, 8, 16, 32), blocks=8))
    assert int(found.status) == status
    assert np.isnan([five(found), five(found.error), five(found.low)]).all()


def test_pcca_is_biased_where_no_bin_is_pure():
    x = good(frames=1_000_000, noise="width")
    usual, paper = (sr.estimate(x, populations=way) for way in ("three-point", "pcca"))
    off = [abs(max(r.population_a, r.k_ab / r.rate) - 2 / 3) for r in (usual, paper)]
    assert off[0] < 0.015 < 0.05 < off[1]


def test_two_exponentials_find_the_next_process():
    x = good(1, 1_000_000, k_ab=0.001, k_ba=0.002, noise_size=0.3) + 0.4 * well(1_000_000, 20, 2)
    result = sr.estimate(x, exponentials=2, basis="linear", edges=(-9, 9), window=(1, 1000))
    assert result.rate == pytest.approx(0.003, rel=0.15)
    assert result.evidence.next_rate == pytest.approx(0.05, rel=0.1)
    assert result.evidence.next_amplitude == pytest.approx(0.16 / x.var(), rel=0.1)
    assert result.evidence.systematic_bound > 0


def test_the_evidence_is_consistent(signal, result):
    evidence = result.evidence
    inside = (evidence.lags >= evidence.window[0]) & (evidence.lags <= evidence.window[1])
    assert (
        np.abs((evidence.correlation - evidence.fitted) / evidence.correlation_error)[inside].max()
        < 4
    )
    np.testing.assert_allclose(evidence.density_a + evidence.density_b, evidence.density)
    inner = slice(3, -3)
    wanted = 2 / 3 * stats.norm(0, 0.5).pdf(evidence.signal)
    np.testing.assert_allclose(evidence.density_a[inner], wanted[inner], atol=0.05)
    jumps = np.count_nonzero(np.diff(sr.simulate.two_state().in_b))
    assert evidence.transitions == pytest.approx(jumps, rel=0.05)
    at_start = evidence.rate_by_start[evidence.starts == evidence.window[0]]
    assert at_start == pytest.approx(result.rate, rel=0.005)
    assert evidence.next_eigenvalue < 0.1 * evidence.eigenvalue
    assert evidence.shape == pytest.approx(1, abs=0.1)
    assert evidence.held_out_p > 0.001


def test_the_held_out_lags_catch_a_wrong_fit():
    x = good(1, 400_000) + good(2, 400_000, k_ab=0.001, k_ba=0.001)
    assert sr.estimate(x, window=(1, 30), floor=False).evidence.held_out_p < 1e-6
