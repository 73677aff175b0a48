"""Every public function on the stand-in for CuPy, with the array on the device that is not current.

`test_strict_cupy.py` runs this file, in a process whose `cupy` is the stand-in.
"""

import contextlib
import dataclasses
import gc

import cupy
import matplotlib.pyplot as plt
import numpy as np
import pytest

import spectralrate_xp as sr
from schemes import THREE
from spectralrate_backends import backend_named
from spectralrate_backends.cuda.backend import CudaBackend
from spectralrate_xp.data.passes import chunks, feature_parts, frames
from spectralrate_xp.data.passes.stored import Part
from spectralrate_xp.selftest import cases, runner
from support import five, good, host
from wells import diffusing

FRAMES = 20_000


@pytest.fixture(scope="module", autouse=True)
def _backend():
    backend_named("cupy")


def on_device(values):
    with cupy.cuda.Device(1):
        return cupy.asarray(values)


def assert_same(found, wanted, rtol=1e-6):
    assert found.device == cupy.cuda.Device(1)
    np.testing.assert_allclose(host(found), wanted, rtol=rtol, atol=1e-9)


@contextlib.contextmanager
def counting():
    gc.collect()
    cupy.tally["peak"] = cupy.tally["bytes"]
    before, used = cupy.tally.copy(), {}
    yield used
    used.update({name: cupy.tally[name] - before[name] for name in cupy.tally})
    print(used)


@pytest.fixture(scope="module")
def x():
    return good(frames=FRAMES, noise_size=1.0)


@pytest.fixture(scope="module")
def result(x):
    return sr.estimate(x)


def test_the_stand_in_refuses_what_cupy_refuses():
    here, there = cupy.asarray([1.0]), on_device([1.0])
    for refused in (
        lambda: np.asarray(here),
        lambda: here + np.ones(1),
        lambda: here == sr.Status.OK,
    ):
        with pytest.raises(TypeError):
            refused()
    with pytest.raises(ValueError, match="current device"):
        there + 1


def test_estimate_in_few_launches(x, result):
    signal = on_device(x)
    with counting() as used:
        found = sr.estimate(signal)
    assert result.settings.memory is not None
    # The two multi-τ fits, plain and with memory, take most of them.
    assert used["launches"] < 1500
    assert_same(found.rate, result.rate)
    assert_same(found.lifetimes, result.lifetimes)
    assert found.ok
    assert str(found) == str(result)


def test_fit_and_what_follows_it(x, result, tmp_path):
    signal = on_device(x)
    with counting() as used:
        found = sr.fit(signal, result.settings)
    assert used["peak"] < 200 * x.size / result.settings.memory.cell
    np.testing.assert_allclose(five(found), five(result), rtol=1e-6)
    assert not sr.fit(on_device(np.ones(FRAMES)), result.settings).ok
    found = sr.estimate(signal)
    found.save(tmp_path / "r.json")
    assert sr.load(tmp_path / "r.json").rate == pytest.approx(result.rate)
    assert_same(sr.state_probability(signal, found), sr.state_probability(x, result))
    np.testing.assert_equal(sr.decode(signal, found).states, sr.decode(x, result).states)
    for plot in (sr.plot.trace, sr.plot.path, sr.plot.dwells, sr.plot.transition_density):
        plot(signal, found)
    for plot in (sr.plot.decay, sr.plot.densities, sr.plot.eigenfunction, sr.plot.rate_by_window):
        plot(found)
    law = sr.trend([found, sr.estimate(on_device(good(1, FRAMES, k_ab=0.02)))], [1, 2])
    assert law.parameters["distance_ab"] == pytest.approx(2.85, rel=0.4)
    plt.close("all")


def test_a_baseline_is_taken_off_its_own_trace_alone():
    x, other = good(frames=FRAMES) + np.linspace(0, 2, FRAMES), good(1, FRAMES) + 1
    found = sr.estimate(on_device(x), memory=False)
    assert found.settings.corrections.probes == sr.estimate(x).settings.corrections.probes != ()
    for each in (x, other):
        assert_same(sr.fit(on_device(each), found.settings).rate, sr.fit(each, found.settings).rate)


def test_compare_and_rank(x):
    signal, both = on_device(x), np.c_[x, good(frames=FRAMES)]
    found, wanted = sr.compare(signal, trials={"own": signal}), sr.compare(x, trials={"own": x})
    for key in (("step", "single-tau"), ("own", "integral"), ("committor", "reactive-flux")):
        assert_same(found[key].rate, wanted[key].rate, 1e-4)
    sr.plot.estimators(found)
    assert str(found).splitlines()[0] == str(wanted).splitlines()[0]
    assert str(sr.rank(on_device(both))) == str(sr.rank(both))


def test_functions_of_each_frame(x, result):
    calls = [
        lambda own: sr.trial.step(own, 0.5),
        lambda own: sr.trial.committor(own, 0, 1),
        lambda own: sr.trial.eigenfunction(own, result),
        lambda own: sr.fret_efficiency(own, own[::-1]),
    ]
    for call in calls:
        assert_same(call(on_device(x)), call(x))
    assert_same(sr.trial.ritz(on_device(np.c_[x, x**2]), 3), sr.trial.ritz(np.c_[x, x**2], 3))


def test_a_decay_of_ones_own_in_few_launches(x):
    def fitted(signal, xp):
        curve = sr.correlation(signal, range(1, 60, 4))
        with counting() as used:
            found = sr.fit_decay(lambda p, lags: p[0] * xp.exp(-p[1] * lags), curve, [1, 0.1])
        assert used["launches"] < 2000
        return found

    for found, wanted in zip(fitted(on_device(x), cupy), fitted(x, np), strict=True):
        assert_same(found, wanted)


def test_networks_and_dyes():
    signal = sr.simulate.network(3 * THREE, frames=10_000).signal
    molecules = np.split(signal, 20)
    given, launches = [*map(on_device, molecules)], len(cupy.harness.launches)
    with counting() as used:
        found, wanted = sr.network(given), sr.network(molecules)
    assert sum(name == "expectations" for name, _ in cupy.harness.launches[launches:]) > 30
    assert used["waits"] < 150
    value = sr.log_likelihood(given, found, on_device(found.rates))
    assert_same(value, wanted.log_likelihood)
    np.testing.assert_allclose(found.rates, wanted.rates, rtol=1e-5)
    np.testing.assert_equal(sr.decode(given, found).states, sr.decode(molecules, found).states)
    counts = np.random.default_rng(0).poisson(
        np.c_[70 - 20 * signal.clip(0, 2), 30 + 20 * signal.clip(0, 2)]
    )
    np.testing.assert_equal(
        host(sr.fret([on_device(counts)]).recordings[0]), sr.fret([counts]).recordings[0]
    )


def test_a_scheme(x):
    scheme = sr.Scheme({"low": ["A"], "high": ["B"]}, {"A -> B": "k * exp(z)", "B -> A": "k"})
    found, wanted = sr.fit_scheme(on_device(x), scheme), sr.fit_scheme(x, scheme)
    assert found.parameters == pytest.approx(wanted.parameters, rel=1e-3)


def test_modes_keep_the_frames_on_the_device():
    features = diffusing(frames=FRAMES, timescale=30.0, features=8).traces[0].astype(float)
    launches, given = len(cupy.harness.launches), on_device(features)
    with counting() as used:
        found, wanted = sr.modes(given), sr.modes(features)
    assert used["waits"] < 120
    assert any(name.startswith("count") for name, _ in cupy.harness.launches[launches:])
    np.testing.assert_allclose(found.rates, wanted.rates, rtol=1e-4, atol=1e-9)
    assert_same(found.transform(given)[0], found.transform(features)[0])
    assert_same(sr.variational_score(given, [1, 4]), sr.variational_score(features, [1, 4]))
    assert_same(sr.fit_modes(given[:, :2], [1, 4])[0], sr.fit_modes(features[:, :2], [1, 4])[0])


@pytest.mark.parametrize("kind", ["filter", "channels"])
def test_a_filter_or_channels_take_little_more_memory(kind, monkeypatch):
    # A stand-in is slow, so a short signal is cut into as many parts as a long one.
    monkeypatch.setattr(CudaBackend, "whole_up_to", 2**10)
    x = good(frames=2**17)
    x = x[:, None] + np.random.default_rng(0).normal(size=(x.size, 4)) if kind == "channels" else x
    wanted = sr.estimate(x, filter=3 if kind == "filter" else None, memory=False)
    signal, alone = on_device(x), on_device(good(frames=len(x)))
    with counting() as plain:
        sr.fit(alone, dataclasses.replace(wanted.settings, filter_frames=1, weights=()))
    with counting() as used:
        found = sr.fit(signal, wanted.settings)
    assert used["peak"] - plain["peak"] < 10 * len(x)
    assert_same(found.rate, wanted.rate)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "i8", "u8", "?"])
def test_bin_numbers_are_checked_in_the_kernel(dtype):
    numbers = np.tile([0, 1, 1, -(dtype[0] == "i")], 5000).astype(dtype)
    signal = on_device(numbers)
    with counting() as used:
        counts = sr.count_matrices(signal, [1, 2], 2)
    assert used["launches"] < 6
    assert used["peak"] < 3 * numbers.size
    assert_same(counts, sr.count_matrices(numbers, [1, 2], 2))
    for stray in (2, -2) if dtype != "?" else ():
        with pytest.raises(sr.InputError, match="bin numbers run"):
            sr.count_matrices(on_device(np.array([0, stray]).astype(dtype)), [1], 2)


@pytest.mark.parametrize("kind", ["in memory", "drifting", "in a file"])
def test_host_data_are_uploaded_once(kind, monkeypatch):
    x = good(frames=400_000, k_ab=0.0005, k_ba=0.001, noise_size=2.0)
    x = x + np.linspace(0, 3, x.size) * (kind == "drifting")
    monkeypatch.setattr(frames, "RESIDENT_VALUES", 2**20)
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**17)
    with counting() as used:
        found = sr.estimate(Part(x, 0, x.size) if kind == "in a file" else x, backend="cupy")
    assert x.nbytes < used["up"] < 1.5 * x.nbytes
    np.testing.assert_allclose(five(found), five(sr.estimate(x)), rtol=1e-6)


def test_modes_take_few_launches_for_each_part(monkeypatch):
    # 1e8 frames make two parts in each stretch, with 13 levels. So do these, in parts of one tile.
    monkeypatch.setattr(feature_parts, "_LARGEST_PART", 2**15)
    x = cases.features(2**20 - 1000)
    with counting() as used:
        found = sr.modes(x, backend="cupy")
    assert used["launches"] < 2000
    assert used["waits"] < 50
    assert x.nbytes < used["up"] < 1.2 * x.nbytes
    np.testing.assert_allclose(found.timescales, sr.modes(x).timescales, rtol=1e-3)


def test_the_self_test_passes(command):
    status, out, _ = command("selftest")
    assert status == 0, out
    assert all("%" in line for line in out.splitlines() if line.endswith(" ok"))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("x >= near[middle]", "x >= near[middle] + 0.01"),
        ("count += 1.0", "count += 1.001"),
        ("left += back ? -rule", "left += back ? rule"),
        ("k >= skip && k < pairs", "k < pairs"),
        ("shares[3] += f * g", "shares[3] += f * f"),
        ("weight *= frames", "weight *= 1"),
        ("one[t] * other[t + lags[k]]", "one[t] * other[t]"),
        ("logs += log(product)", "logs += log(1.001 * product)"),
    ],
)
def test_the_self_test_fails_on_an_error_in_a_kernel(right, wrong, monkeypatch, capsys):
    monkeypatch.setattr(cupy.harness, "mutate", lambda code: code.replace(right, wrong))
    backend = CudaBackend(cupy)
    assert not runner.run_all(cases.cases(backend)[:1], backend)
    assert "FAILED: it may differ" in capsys.readouterr().out
