"""Derivatives that plain tracing would get wrong, or get slowly."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from spectralrate_backends.base import Function, Solver
from spectralrate_backends.tables import Array


def full_precision() -> contextlib.AbstractContextManager[Any]:
    """Outside this, a GPU multiplies matrices with 10-bit fractions.

    JAX may trace a derivative's rule long after the function, so each rule enters it again.
    """
    return jax.default_matmul_precision("highest")


def _directions(at: Array) -> Array:
    # The problems of a batch are independent, so one direction serves them all at once.
    eye = jnp.eye(at.shape[-1], dtype=at.dtype)
    # Under `shard_map` the zeros also give them the type of a value that differs between devices.
    return jax.vmap(lambda row: row + jnp.zeros_like(at))(eye)


def jacobian(function: Function, at: Array) -> tuple[Array, Array]:
    along = functools.partial(jax.jvp, function, (at,))
    return jax.vmap(lambda direction: along((direction,)), out_axes=(None, -2))(_directions(at))


def root(condition: Function, start: Array, solve: Solver) -> tuple[Array, Array]:
    """A solution whose derivative comes from the implicit function theorem."""

    def tangent_solve(linear: Function, target: Array) -> Array:
        matrix = jax.vmap(linear, out_axes=-1)(_directions(target))
        return jnp.linalg.solve(matrix, target[..., None])[..., 0]

    return jax.lax.custom_root(
        condition, start, lambda _, first: solve(first), tangent_solve, has_aux=True
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def where_it_holds(function: Callable[[Any], tuple[Any, Array]], at: Any) -> Any:
    return function(at)[0]


@where_it_holds.defjvp
def _where_it_holds_jvp(function: Callable[[Any], Any], primals: Any, tangents: Any) -> Any:
    with full_precision():
        values, along, holds = jax.linearize(function, *primals, has_aux=True)

    def masked(change: Array) -> Array:
        return change if change.dtype == jax.dtypes.float0 else jnp.where(holds, change, 0)

    # On both sides, for in either direction the NaN arises between them.
    return values, jax.tree.map(masked, along(*jax.tree.map(masked, tangents)))


@jax.custom_jvp
def top_eigenvector(matrix: Array) -> Array:
    return jnp.linalg.eigh(matrix)[1][..., -1]


@top_eigenvector.defjvp
def _top_eigenvector_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # Only this eigenvalue need be single. The rule of `eigh` divides by every gap between them.
    (matrix,), (change,) = primals, tangents
    eye = jnp.eye(matrix.shape[-1], dtype=matrix.dtype)
    with full_precision():
        vector = top_eigenvector(matrix)[..., None]
        value = vector.mT @ matrix @ vector
        push = change @ vector - vector * (vector.mT @ change @ vector)
        system = value * eye - matrix + vector @ vector.mT
        return vector[..., 0], jnp.linalg.solve(system, push)[..., 0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def refuse_gradient(array: Array, error: Callable[[], Exception]) -> Array:
    return array


@refuse_gradient.defjvp
def _refuse(error: Callable[[], Exception], primals: Array, tangents: Array) -> Array:
    raise error()
