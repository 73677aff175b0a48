"""No transformation lets a GPU multiply matrices with 10-bit fractions (TF32)."""

import functools

import numpy as np
import pytest

import spectralrate_xp as sr
from support import good, library

pytestmark = pytest.mark.toolchain


@functools.cache
def functions():
    """Each traceable verb as a function to one number, with its argument."""
    jnp, x = library("jax.numpy"), good(1, 20_000, noise_size=1.0)
    result, found = sr.estimate(x, basis="linear", bins=8), sr.network(x)
    assert result.settings.memory is not None

    def own_model(x):
        curve = sr.correlation(x, range(10, 80, 10))
        return sr.fit_decay(lambda p, t: p[0] * jnp.exp(-p[1] * t), curve, [1, 0.1]).parameters[1]

    both = np.c_[x, np.roll(x, 5) ** 2]
    return {
        "fit": (lambda x: sr.fit(x, result.settings).k_ab, x),
        "fit_decay": (own_model, x),
        "fit_modes": (lambda x: sr.fit_modes(x, [1, 4]).timescales[0], both),
        "variational_score": (lambda x: sr.variational_score(x, [1, 4]), both),
        "log_likelihood": (lambda rates: sr.log_likelihood(x, found, rates), found.rates),
    }


def transformations(jax):
    return {
        "grad(jit)": lambda f: jax.grad(jax.jit(f)),
        "jvp(jit)": lambda f: lambda x: jax.jvp(jax.jit(f), (x,), (x,))[1],
        "grad(scan)": lambda f: jax.grad(lambda x: jax.lax.map(f, x[None])[0]),
        "vmap(grad(checkpoint))": lambda f: (
            lambda x: jax.vmap(jax.grad(jax.checkpoint(f)))(x[None])
        ),
        "jvp(jit(grad))": lambda f: lambda x: jax.jvp(jax.jit(jax.grad(f)), (x,), (x,))[1],
    }


@pytest.mark.parametrize(
    "verb", ["fit", "fit_decay", "fit_modes", "variational_score", "log_likelihood"]
)
def test_every_product_is_at_the_highest_precision(verb):
    jax, (function, argument) = library("jax"), functions()[verb]
    for name, transform in transformations(jax).items():
        traced = jax.jit(transform(function)).trace(jax.ShapeDtypeStruct(argument.shape, "float32"))
        lines = traced.lower(lowering_platforms=("cuda",)).as_text().splitlines()
        products = [line for line in lines if "dot_general" in line]
        assert products
        assert [line for line in products if "[HIGHEST, HIGHEST]" not in line] == [], name
