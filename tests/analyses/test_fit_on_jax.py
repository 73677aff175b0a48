"""`fit` under JAX's transformations."""

import dataclasses
import functools

import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_xp.analyses import fit as fitting
from support import NAMES, five, good, library

pytestmark = pytest.mark.toolchain


@pytest.fixture(scope="module")
def jax():
    return library("jax")


@functools.cache
def smooth():
    """A short signal with a gap, and linear settings with an empty bin."""
    x = good(1, 20_000)
    x[500:520] = np.nan
    edges = (-9, -8, -1, -0.3, 0.2, 0.6, 1.1, 2)
    return x, sr.estimate(
        x, basis="linear", edges=edges, lags=(2, 4, 8, 16, 32, 64), floor=True
    ).settings


def numbers(jax, settings):
    def all_five(x):
        result = sr.fit(x, settings)
        return jax.numpy.stack([getattr(result, name) for name in NAMES])

    return all_five


@pytest.mark.parametrize(("wide", "tolerance"), [(True, 1e-6), (False, 2e-3)])
def test_jax_agrees_with_numpy(jax, signal, result, wide, tolerance):
    with jax.enable_x64(wide):
        found = jax.jit(sr.fit, static_argnums=1)(jax.numpy.asarray(signal), result.settings)
        assert jax.config.jax_enable_x64 == wide
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(found))
    assert found.rate.dtype == (np.float64 if wide else np.float32)
    np.testing.assert_allclose(five(found), five(result), rtol=tolerance)
    np.testing.assert_allclose(five(found.error), five(result.error), rtol=0.02)
    assert not jax.config.jax_enable_x64
    assert jax.config.jax_default_matmul_precision is None


def test_vmap_gives_each_its_own_status_and_compiles_once(jax, monkeypatch):
    x, settings = smooth()
    traced, solve = [], fitting.solve
    monkeypatch.setattr(fitting, "solve", lambda *job: traced.append(1) or solve(*job))
    noise = np.random.default_rng(0).normal(size=x.size)
    batch = jax.numpy.asarray(np.stack([x, np.zeros(x.size), noise]))
    each = jax.jit(lambda b, s: jax.vmap(lambda row: sr.fit(row, s))(b), static_argnums=1)
    each(batch, settings)
    first = len(traced)
    found = each(batch[::-1], dataclasses.replace(settings))
    assert len(traced) == first == 1
    assert found.status.tolist() == [sr.Status.NO_DECAY, sr.Status.CONSTANT, sr.Status.OK]
    assert np.isnan(found.rate[:2]).all()
    assert found.rate[2] == pytest.approx(sr.fit(x, settings).rate, rel=2e-3)


def test_a_failed_fit_has_no_gradient_in_a_batch_on_two_devices(jax):
    x = good(1, 20_000, noise_size=1.0)
    x[np.arange(x.size) % 1000 > 950] = np.nan
    settings = sr.estimate(x, basis="linear", bins=8).settings
    assert sr.fit(x, settings).rate != sr.fit(x, dataclasses.replace(settings, memory=None)).rate
    noise = np.random.default_rng(0).normal(size=x.size)
    mesh, rows = (
        jax.make_mesh((2,), ("batch",), devices=jax.devices("cpu")[:2]),
        jax.sharding.PartitionSpec("batch"),
    )

    def rate(row):
        result = sr.fit(row, settings)
        return jax.numpy.where(result.ok, result.rate**2, 0.0)

    each = jax.shard_map(jax.vmap(rate), mesh=mesh, in_specs=rows, out_specs=rows)
    batch = jax.device_put(np.stack([x, 0 * noise, noise, x]), jax.NamedSharding(mesh, rows))
    with jax.set_mesh(mesh):
        total, gradient = jax.jit(jax.value_and_grad(lambda b: each(b).sum()))(batch)
    gradient = np.asarray(gradient)
    assert total == pytest.approx(2 * sr.fit(x, settings).rate ** 2, rel=5e-3)
    assert not gradient[1:3].any()
    assert np.isfinite(gradient).all()
    assert gradient[0].any()
    np.testing.assert_array_equal(gradient[0], gradient[3])
    # The rest is the gradient with memory, in 32 bits.
    assert not gradient[0, np.isnan(x)].any()
    push = 1e-4 * gradient[0] / np.abs(gradient[0]).max()
    ahead, behind = (sr.fit(x + sign * push, settings).rate ** 2 for sign in (1, -1))
    assert gradient[0] @ push == pytest.approx((ahead - behind) / 2, rel=0.02)


@pytest.mark.parametrize("function", [sr.estimate, sr.network])
def test_choosing_under_jit_names_fit(jax, signal, function):
    with pytest.raises(sr.InputError, match=r"fit\(signal, result.settings\)"):
        jax.jit(function)(signal)


def test_gradients_match_finite_differences(jax):
    x, settings = smooth()
    directions = [np.random.default_rng(0).normal(size=x.size), np.nan_to_num(np.roll(x, 7))]
    with jax.enable_x64(True):
        function = numbers(jax, settings)
        backward = np.asarray(jax.jit(jax.jacrev(function))(x))
        forward = jax.jit(lambda step: jax.jvp(function, (x,), (step,))[1])
        for step in directions:
            ahead, behind = (five(sr.fit(x + h * step, settings)) for h in (1e-5, -1e-5))
            wanted = (ahead - behind) / 2e-5
            np.testing.assert_allclose(forward(step), wanted, rtol=5e-3)
            np.testing.assert_allclose(backward @ step, wanted, rtol=5e-3)
    assert np.isfinite(backward).all()
    assert not backward[:, 500:520].any()


def test_indicator_bins_refuse_a_gradient(jax, signal, result):
    x = jax.numpy.asarray(signal)
    rate = jax.jit(lambda x: sr.fit(x, result.settings).rate)
    for attempt in (jax.grad(rate), lambda x: jax.jvp(rate, (x,), (x,))):
        with pytest.raises(sr.InputError, match='basis="linear"'):
            attempt(x)


def test_fit_and_its_gradient_lower_for_cuda(jax):
    x, settings = smooth()
    both = jax.jit(jax.value_and_grad(lambda x: sr.fit(x, settings).quality))
    exported = jax.export.export(both, platforms=["cuda"])(jax.ShapeDtypeStruct(x.shape, "float32"))
    assert exported.platforms == ("cuda",)
    assert "scatter" in exported.mlir_module()


def test_the_program_does_not_grow_with_the_frames(jax):
    lower = jax.jit(lambda x: sr.fit(x, smooth()[1]).rate).lower
    small, large = (
        lower(jax.ShapeDtypeStruct((n,), "float32")).as_text().count("\n") for n in (10**5, 10**7)
    )
    assert large < 1.05 * small


def test_counting_takes_no_memory_for_each_lag(jax):
    def memory(lags):
        count = jax.jit(lambda x: sr.count_matrices(x, range(1, lags), 10))
        return count.lower(jax.ShapeDtypeStruct((10**6,), "int32")).compile().memory_analysis()

    assert memory(200).temp_size_in_bytes < 1.2 * memory(4).temp_size_in_bytes


@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
@pytest.mark.parametrize("lags", [[0, 1, 7, 1000], [3, 2500]], ids=["within a shard", "beyond"])
def test_four_devices_count_as_one(jax, kind, lags):
    mesh = jax.make_mesh(
        (4,),
        ("time",),
        axis_types=(getattr(jax.sharding.AxisType, kind),),
        devices=jax.devices("cpu"),
    )
    values = np.random.default_rng(0).integers(-1, 9, 4000).astype(np.int32)
    sharded = jax.device_put(values, jax.NamedSharding(mesh, jax.P("time")))
    assert len(sharded.devices()) == 4
    wanted = sr.count_matrices(values, lags, 9)
    found = sr.count_matrices(sharded, lags, 9)
    np.testing.assert_array_equal(found, wanted)
    assert len(found.devices()) == (4 if max(lags) <= 1000 else 1)
    np.testing.assert_array_equal(jax.jit(lambda x: sr.count_matrices(x, lags, 9))(sharded), wanted)


def test_a_sharded_signal_is_fitted(jax):
    x, settings = smooth()
    sharding = jax.NamedSharding(
        jax.make_mesh((4,), ("time",), devices=jax.devices("cpu")), jax.P("time")
    )
    found = sr.fit(jax.device_put(x, sharding), settings)
    np.testing.assert_allclose(five(found), five(sr.fit(x, settings)), rtol=2e-3)


def test_a_large_offset_survives_or_is_named(jax):
    x = good(2, 20_000)
    found = sr.estimate(x + 1e8, backend="jax")
    np.testing.assert_allclose(five(found), five(sr.estimate(x)), rtol=2e-3)
    with pytest.raises(sr.InputError, match="lost its precision"):
        sr.estimate(jax.numpy.asarray(x + 1e8))


def test_a_model_of_ones_own_has_a_gradient(jax):
    x = good(3, 20_000)

    def rate(mix, exp):
        curve = sr.correlation(x + mix * np.roll(x, 9), range(10, 80, 10))
        return sr.fit_decay(
            lambda p, lags: p[0] * exp(-p[1] * lags), curve, [0.5, 0.02]
        ).parameters[1]

    wanted = (rate(0.301, np.exp) - rate(0.299, np.exp)) / 0.002
    with jax.enable_x64(True):
        found = jax.jit(jax.grad(rate), static_argnums=1)(0.3, jax.numpy.exp)
    assert float(found) == pytest.approx(wanted, rel=1e-3)
