"""Compile time, a compiled `fit`, and its gradient, with 64-bit types off."""

import time

import jax
import numpy as np

import spectralrate_xp as sr
from timing import machine, warm

QUICK = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}


def measure(function, signal, options):
    # Or a later row would find its stages already traced.
    jax.clear_caches()
    start = time.perf_counter()
    compiled = jax.jit(function, compiler_options=options).lower(signal).compile()
    return time.perf_counter() - start, warm(lambda: compiled(signal).block_until_ready())


def both(values, settings, options):
    def rate(signal):
        return sr.fit(signal, settings).rate

    signal = jax.numpy.asarray(values)
    return [*measure(rate, signal, options), *measure(jax.grad(rate), signal, options)]


def losses():
    """The compiled gradients of the losses to learn with."""
    values, lags = jax.numpy.asarray(sr.simulate.diffusion(10**5, np.eye(2)).signal), [1, 3, 10, 30]

    def autocorrelation(x):
        x = (x - x.mean(0)) / x.std(0)
        return sum(jax.numpy.mean(x[lag:] * x[:-lag]) for lag in lags)

    rows = {
        "autocorrelation": autocorrelation,
        "variational_score": lambda x: sr.variational_score(x, lags),
        "fit_modes": lambda x: sr.fit_modes(x, lags).relaxation_rates.sum(),
    }
    times = [[measure(jax.grad(loss), values, None) for loss in rows.values()] for _ in range(5)]
    for name, (compiling, running) in zip(rows, np.median(times, axis=0), strict=True):
        print(f"{name:18} gradient {running * 1e3:4.1f} ms (compiles in {compiling:.2f} s)")


if __name__ == "__main__":
    machine()
    losses()
    print(jax.devices()[0].device_kind, jax.__version__)
    values = sr.simulate.two_state(10**7, 0.0015, 0.0035).signal
    usual, plain = (
        sr.estimate(values[: 10**6], basis="linear", memory=memory).settings
        for memory in (True, False)
    )
    rows = {
        "1e5 frames": (values[: 10**5], usual, None),
        "1e7 frames": (values, usual, None),
        "1e6 frames": (values[: 10**6], usual, None),
        "no memory": (values[: 10**6], plain, None),
        "quick options": (values[: 10**6], usual, QUICK),
        "both of those": (values[: 10**6], plain, QUICK),
    }
    # In turn, so that a busy spell of the machine hits every row.
    times = np.median([[both(*job) for job in rows.values()] for _ in range(3)], axis=0)
    for name, (compile_fit, fit, compile_grad, grad) in zip(rows, times, strict=True):
        print(
            f"{name:14} fit {fit * 1e3:5.0f} ms (compiles in {compile_fit:4.1f} s), "
            f"gradient {grad * 1e3:5.0f} ms ({compile_grad:4.1f} s)"
        )
