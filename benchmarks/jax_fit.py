"""Compile time, a compiled `fit`, and its gradient, with 64-bit types off."""

import time

import jax

import spectralrate_xp as sr
from timing import machine, warm

QUICK = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}


def measure(function, signal, options):
    # Or a later row would find its stages already traced.
    jax.clear_caches()
    start = time.perf_counter()
    compiled = jax.jit(function, compiler_options=options).lower(signal).compile()
    return time.perf_counter() - start, warm(lambda: compiled(signal).block_until_ready())


def row(name, values, settings, options=None):
    def rate(signal):
        return sr.fit(signal, settings).rate

    signal = jax.numpy.asarray(values)
    (compile_fit, fit), (compile_grad, grad) = (
        measure(function, signal, options) for function in (rate, jax.grad(rate))
    )
    print(
        f"{values.size:10,} frames, {name:14} fit {fit * 1e3:5.0f} ms (compiles in "
        f"{compile_fit:4.1f} s), gradient {grad * 1e3:5.0f} ms ({compile_grad:4.1f} s)",
        flush=True,
    )


if __name__ == "__main__":
    machine()
    print(jax.devices()[0].device_kind, jax.__version__)
    values = sr.simulate.two_state(10**7, 0.0015, 0.0035).signal
    usual, plain = (
        sr.estimate(values[: 10**6], basis="linear", memory=memory).settings
        for memory in (True, False)
    )
    for frames in (10**5, 10**6, 10**7):
        row("as chosen", values[:frames], usual)
    row("no memory", values[: 10**6], plain)
    row("quick options", values[: 10**6], usual, QUICK)
    row("both", values[: 10**6], plain, QUICK)
