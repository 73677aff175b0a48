"""What the verbs that choose their own settings ask of JAX."""

import contextlib

import numpy as np
import pytest

import spectralrate_xp as sr
from schemes import THREE
from spectralrate_backends import backend_for, backend_named
from spectralrate_xp.selftest.cases import features
from support import five, good, library

pytestmark = pytest.mark.toolchain


@pytest.fixture
def jax():
    jax = library("jax")
    jax.clear_caches()
    return jax


@contextlib.contextmanager
def compilations(jax):
    seen = []

    def note(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.parametrize("given", ["a JAX array", "host data"])
def test_estimate_fits_by_autodiff(jax, monkeypatch, given):
    x, backend, differentiated = good(frames=20_000, noise_size=1.0), backend_named("jax"), []

    def jacobian(function, at):
        differentiated.append(isinstance(at, jax.core.Tracer))
        return type(backend).jacobian(backend, function, at)

    monkeypatch.setattr(backend, "jacobian", jacobian)
    found = (
        sr.estimate(x, backend="jax") if given == "host data" else sr.estimate(jax.device_put(x))
    )
    assert differentiated
    assert all(differentiated)
    assert backend_for(found.rate).name == ("numpy" if given == "host data" else "jax")
    np.testing.assert_allclose(five(found), five(sr.estimate(x)), rtol=1e-5)


def test_modes_compile_little_and_nothing_for_a_length_near_the_last(jax):
    x = features(70_000)
    with compilations(jax) as first:
        sr.modes(jax.device_put(x[:64_000]))
    assert 0 < len(first) <= 40
    for frames in (60_001, 67_000):
        with compilations(jax) as later:
            found = sr.modes(jax.device_put(x[:frames]))
        assert later == []
        np.testing.assert_allclose(found.timescales, sr.modes(x[:frames]).timescales, rtol=1e-3)


def test_a_network_compiles_little(jax):
    x = sr.simulate.network(3 * THREE, frames=10_000).signal.astype(np.float32)
    with compilations(jax) as seen:
        found = sr.network(jax.device_put(x))
    assert 0 < len(seen) <= 40
    np.testing.assert_allclose(found.rates, sr.network(x).rates, rtol=1e-4)


def test_modes_cut_a_large_array_where_it_lies(jax, monkeypatch):
    backend, x = backend_named("jax"), features(300_000, 4).astype(float)
    x[5000:5100] = np.nan
    runs = np.split(x, [7, 100_001, 100_500])
    monkeypatch.setattr(backend, "is_quicker_from_host", lambda _: False)
    monkeypatch.setattr(backend, "spare_bytes", lambda: 2**32)
    with jax.enable_x64(True):
        found = sr.modes([*map(jax.device_put, runs)])
    np.testing.assert_allclose(found.rates, sr.modes(runs).rates, rtol=1e-4, atol=1e-9)
