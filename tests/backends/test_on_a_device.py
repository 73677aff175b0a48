"""Whole jobs on a GPU, through CuPy and through JAX; and through JAX on the CPU."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_backends import backend_named
from spectralrate_xp.selftest import cases, runner
from support import five, library

ON_A_GPU = [pytest.param(name, marks=pytest.mark.gpu) for name in ("cupy", "jax on a GPU")]


@pytest.fixture(params=[*ON_A_GPU, pytest.param("jax", marks=pytest.mark.toolchain)])
def backend(request):
    if request.param == "cupy":
        request.getfixturevalue("cupy")
    elif request.param == "jax":
        library("jax")
    elif library("jax").default_backend() != "gpu":
        pytest.skip("needs a GPU: JAX sees none")
    return backend_named(request.param.split()[0])


def test_the_self_test_passes(backend, command):
    status, out, _ = command("selftest", "--backend", backend.name)
    assert status == 0, out
    assert backend.describe() in out
    verbs = {line.split()[0].strip(",") for line in out.splitlines() if line.endswith(" ok")}
    assert verbs >= {
        "count_matrices",
        "estimate",
        "fit",
        "network",
        "decode",
        "modes",
        "fit_scheme",
    }
    assert ("grad(jit(fit))" in verbs) == (backend.name == "jax")


def test_a_result_is_plotted_and_saved(backend, tmp_path):
    x = cases.two_states(cases.SMALL)
    signal = backend.from_host(x)
    found = sr.estimate(signal)
    found.save(tmp_path / "rate.json")
    np.testing.assert_allclose(five(sr.load(tmp_path / "rate.json")), five(sr.estimate(x)), 2e-3)
    axes = [plot(signal, found) for plot in (sr.plot.trace, sr.plot.path)]
    axes += [plot(found) for plot in (sr.plot.decay, sr.plot.densities)]
    assert all(ax.has_data() for ax in axes)
    plt.close("all")


def test_a_scheme_is_fitted_plotted_and_saved(backend, tmp_path):
    x = cases.three_states(cases.SMALL)
    classes = {"low": ["A"], "middle": ["B"], "high": ["C"]}
    scheme = sr.Scheme(classes, {"A -> B": "up", "C -> B": "up", "B -> A": "a", "B -> C": "c"})
    signal = backend.from_host(x)
    found = sr.fit_scheme(signal, scheme)
    found.save(tmp_path / "scheme.json")
    loaded = sr.load(tmp_path / "scheme.json")
    assert loaded.parameters == pytest.approx(sr.fit_scheme(x, scheme).parameters, rel=2e-3)
    assert sr.plot.path(signal, found.networks[0]).has_data()
    plt.close("all")


def test_a_failure_does_not_stop_the_rest_and_the_cpu_is_no_substitute(capsys):
    def broken(values, backend):
        raise ValueError("a planted\nfault")

    def on_the_cpu(values, backend):
        return [values]

    def off_by_a_thousandth(values, backend):
        return [backend.compiled(np.abs, ())(values) * (1 + 1e-3 * (backend.name != "numpy"))]

    def right(values, backend):
        return [backend.compiled(np.abs, ())(values)]

    every = [
        cases.Case(run.__name__, lambda: np.ones(3), run)
        for run in (broken, on_the_cpu, off_by_a_thousandth, right)
    ]
    assert not runner.run_all(every, backend_named("reference"))
    rows = capsys.readouterr().out.splitlines()[5:]
    assert rows[0].endswith("FAILED with ValueError: a planted fault")
    assert rows[1].endswith("nothing ran on the reference backend")
    assert rows[2].endswith("FAILED: it may differ by 1e-05")
    assert rows[3].endswith(" ok")
    assert rows[-1] == "FAILED, 3 of 4: broken; on_the_cpu; off_by_a_thousandth."


def test_a_missing_backend_is_an_error(command, monkeypatch, request):
    monkeypatch.setitem(sys.modules, "cupy", None)
    backend_named.cache_clear()
    request.addfinalizer(backend_named.cache_clear)
    status, out, err = command("selftest")
    assert (status, out) == (2, "")
    assert "cuda12 or cuda13 extra" in err
