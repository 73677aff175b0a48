"""Random jobs for the primitives, and the check that a backend equals the reference."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from spectralrate_backends import Chain, Observed, Pieces, Readout, Term, backend_named, reference
from spectralrate_backends.portable import mapped

EVERYTHING = (-np.inf, np.inf)


class Job(NamedTuple):
    signal: np.ndarray
    edges: tuple
    bounds: tuple
    linear: bool
    pieces: Pieces
    lags: list
    terms: list

    @property
    def n_bins(self):
        return len(self.edges) + (not self.linear)


@st.composite
def jobs(draw, longest=700, most_edges=300, most_lags=2):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    lengths = draw(st.lists(st.integers(1, longest), min_size=1, max_size=4))
    total = sum(lengths)
    dtype = draw(st.sampled_from([np.float32, np.float64]))
    edges = np.unique(rng.normal(size=draw(st.sampled_from([2, 3, 17, most_edges]))))
    signal = rng.normal(size=total).astype(dtype)
    near = rng.choice(edges, total).astype(dtype)
    for values in (near, np.nextafter(near, dtype(9)), np.nextafter(near, dtype(-9))):
        signal = np.where(rng.random(total) < 0.05, values, signal)
    for odd in draw(st.sampled_from([[], [np.nan], [np.nan, np.inf, -np.inf, 1e30]])):
        signal[rng.random(total) < 0.04] = odd
    whole = Pieces.whole(lengths)
    start = np.union1d(whole.origin, rng.integers(0, total, draw(st.integers(0, 5))))
    pieces = whole.take(np.searchsorted(whole.end, start, side="right"))
    block = np.cumsum(rng.random(start.size) < 0.6)
    pieces = pieces._replace(start=start, stop=np.append(start[1:], total), block=block - block[0])
    lags = draw(st.lists(st.integers(0, longest), min_size=1, max_size=5, unique=True))
    steps = st.lists(st.integers(1, 9), max_size=3)
    terms = [Term(1, (0, 0)), Term(1, (0, draw(st.integers(1, longest))))]
    for level in draw(st.lists(st.integers(0, 8), min_size=1, max_size=4)):
        terms.append(Term(2**level, tuple(np.cumsum([0, *draw(steps)]).tolist())))
    width = 2 ** draw(st.integers(0, 7))
    terms += [Term(width, (0, k)) for k in draw(st.lists(st.integers(1, 40), max_size=most_lags))]
    bounds = draw(st.sampled_from([EVERYTHING, (-1.5, 1.0)]))
    return Job(signal, tuple(edges.tolist()), bounds, draw(st.booleans()), pieces, lags, terms)


def random_problem(seed, states, components, lengths, weighted=False):
    """A sticky chain, what it shows, and blocks."""
    rng, steps = np.random.default_rng(seed), sum(lengths)
    transfer = rng.random((components, 4, states, states)) ** 3 * (1 + 9 * np.eye(states)) + 1e-6
    symbols = rng.integers(0, 4, (steps, components), np.int32)
    likelihood = rng.lognormal(0, 2, (steps, states)) if weighted else None
    blocks = np.unique([0, rng.integers(steps), steps])
    observed = Observed(symbols, np.cumsum([0, *lengths]), likelihood)
    return Chain(rng.dirichlet(np.ones(states)), transfer), observed, blocks


def assert_posteriors_agree(backend, chain, observed, blocks, convert=None):
    convert = convert or backend.from_host
    symbols, ends, likelihood = observed
    own = Observed(convert(symbols), ends, None if likelihood is None else convert(likelihood))
    other = "reference" if backend is backend_named("numpy") else "numpy"
    wanted = backend_named(other).forward_backward(chain, observed, blocks)
    found = backend.forward_backward(Chain(*map(convert, chain)), own, blocks)
    for part, same in zip(found, wanted, strict=True):
        np.testing.assert_allclose(backend.to_host(part), same, rtol=1e-8, atol=1e-9)


def random_batch(seed, states, components, lengths):
    """Three chains, the last padded if it can be; and values that each reads its own way."""
    rng, steps = np.random.default_rng(seed), sum(lengths)
    each = [random_problem(seed + k, states, components, lengths) for k in range(3)]
    chains, (_, observed, groups) = (
        mapped(lambda *own: np.stack(own), *(e[0] for e in each)),
        each[0],
    )
    if states > 1:
        chains.start[2, -1] = chains.transfer[2, ..., -1] = chains.transfer[2, ..., -1, :] = 0
    values, previous = rng.normal(0, 1.5, (2, steps, components))
    values[rng.random(steps) < 0.1] = np.nan
    blocks = np.unique([0, *rng.integers(0, steps, 5), steps])
    shift, factor = rng.uniform(0.5, 1.5, (2, 3, components, blocks.size - 1))
    tables = (rng.random((3, components, *shape)) for shape in ((), (states,), (states, 3)))
    return chains, observed, groups, Readout(values, previous, blocks, shift - 1, factor, *tables)


def assert_statistics_agree(backend, *sizes):
    chains, (symbols, ends, _), groups, readout = random_batch(*sizes)
    other = backend_named("reference" if backend is backend_named("numpy") else "numpy")
    moved = mapped(backend.from_host, readout)._replace(blocks=readout.blocks)
    walk = np.abs(readout.shift), readout.factor - 1, np.exp(9 * readout.shift)
    found, wanted = (
        [
            own.expected_statistics(mapped(own.from_host, chains), shown, ends, groups)
            for shown in (own.from_host(symbols), values)
        ]
        + [own.filter_random_walk(*map(own.from_host, walk))]
        for own, values in ((backend, moved), (other, readout))
    )

    def close(one, same):
        np.testing.assert_allclose(backend.to_host(one), same, rtol=1e-8, atol=1e-9)

    mapped(close, tuple(found), tuple(wanted))


def assert_equals_reference(backend, job, chain=True):
    def host(array):
        return np.asarray(backend.to_host(array))

    wanted, infinities = reference.assign_bins(job.signal, job.edges, job.bounds, job.linear)
    found, counted = backend.assign_bins(
        backend.from_host(job.signal), job.edges, job.bounds, job.linear
    )
    np.testing.assert_array_equal(host(found.index), wanted.index)
    assert int(counted) == infinities
    if job.linear:
        np.testing.assert_allclose(host(found.fraction), wanted.fraction, atol=1e-9)

    counting = job.pieces, job.lags, job.n_bins, int(job.pieces.block[-1]) + 1
    counts = host(backend.count_pairs(found, *counting))
    assert counts.dtype.kind == ("f" if job.linear else "i")
    exact = reference.count_pairs(wanted, *counting)
    np.testing.assert_allclose(counts, exact, rtol=0, atol=1e-8 * job.linear)

    table = np.cos(np.arange(job.n_bins) * 1.7)
    sums = backend.lagged_products(found, backend.from_host(table), job.pieces, job.terms)
    exact = reference.lagged_products(wanted, table, job.pieces, job.terms)
    np.testing.assert_array_equal(host(sums[1]), exact[1])
    assert np.all(np.abs(host(sums[0]) - exact[0]) <= 1e-9 * (1 + exact[1]))

    if chain:
        lengths = np.diff(np.union1d(job.pieces.origin, job.pieces.end))
        sizes = 2 + job.linear, 1 + job.linear, lengths
        assert_posteriors_agree(backend, *random_problem(job.signal.size, *sizes, job.linear))
        assert_statistics_agree(backend, job.signal.size, *sizes)
