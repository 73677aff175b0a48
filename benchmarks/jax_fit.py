"""Compile time, a compiled `fit`, and its gradient, with 64-bit types off."""

import time

import jax

import spectralrate_xp as sr
from timing import machine, warm


def measure(function, signal):
    start = time.perf_counter()
    compiled = jax.jit(function).lower(signal).compile()
    return time.perf_counter() - start, warm(lambda: compiled(signal).block_until_ready())


if __name__ == "__main__":
    machine()
    print(jax.devices()[0].device_kind)
    values = sr.simulate.two_state(10**7, 0.0015, 0.0035).signal
    settings = sr.estimate(values[: 10**6], basis="linear").settings

    def rate(signal):
        return sr.fit(signal, settings).rate

    for frames in (10**5, 10**6, 10**7):
        signal = jax.numpy.asarray(values[:frames])
        (compile_fit, fit), (compile_grad, grad) = (
            measure(f, signal) for f in (rate, jax.grad(rate))
        )
        print(
            f"{frames:10,} frames: fit {fit * 1e3:6.0f} ms (compiles in {compile_fit:4.1f} s), "
            f"gradient {grad * 1e3:6.0f} ms ({compile_grad:4.1f} s), {grad / fit:.1f} fits"
        )
