"""Schemes: their expressions, their files, their copies and their detailed balance."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import spectralrate_xp as sr
from mechanisms import BINDING, CHANNEL, GATING, TWO, written
from spectralrate_backends import backend_named
from spectralrate_xp.kinetics.rate_matrix import generator
from spectralrate_xp.kinetics.tied import Tied


def tied(scheme, **conditions):
    conditions = {name: np.array(own, float) for name, own in conditions.items()}
    return Tied(
        scheme, conditions, max(map(len, conditions.values()), default=1), backend_named("numpy")
    )


def test_expressions_have_the_usual_precedence():
    rates = {"C -> O": "k * exp(-z * V / 25) * c^2 / (1 + c)", "O -> C": "-2^2 + 1e1 - +1"}
    model = tied(sr.Scheme(TWO, rates), V=[-50, 50], c=[1, 3])
    assert (model.names, model.positive.tolist()) == (["k", "z"], [True, False])
    wanted = [[7 * np.exp(-1) / 2, 5], [7 * np.exp(1) * 9 / 4, 5]]
    np.testing.assert_allclose(model.rates(np.array([np.log(7), -0.5])), wanted)


@pytest.mark.parametrize(
    "text",
    [
        "open('ran', 'w')",
        "k.real",
        "k[0]",
        "exp(k, 2)",
        "exp",
        "log(k)",
        "'k'",
        "k if c else 1",
        "lambda",
        "2 k",
        "",
        "1e999",
        "True",
        "k % 2",
        "(" * 240 + "k" + ")" * 240,
        "k+" * 300 + "k",
    ],
    ids=lambda text: text[:20],
)
def test_nothing_but_arithmetic_is_taken(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sr.InputError, match="in rates, 'C -> O' is"):
        sr.Scheme(TWO, GATING | {"C -> O": text})
    assert not [*tmp_path.iterdir()]


FAULTS = {
    "line 5.*'X', which is in no class": ('"R -> AR"', '"R -> X"'),
    "line 5.*is no jump": ('"R -> AR"', '"R <-> AR"'),
    "line 6.*is given twice": ('"AR -> R"', '"R->AR"'),
    "line 7.*not allowed": ('"beta"', '"sin(beta)"'),
    "line 7.*number above 0": ('"beta"', "-3"),
    "line 3.*names a state again": ('["O"]', '["O", "R"]'),
    "line 3.*no rates join": ('["O"]', '["O", "Z"]'),
    "line 4.*no part of a scheme": ("[rates]", "[rate]"),
    "line 9.*above the file's first": ('"alpha"', '"alpha"\ncopies = 2'),
    "line 10.*is in no rate": ('"alpha"', '"alpha"\n[fixed]\ngamma = 2'),
    "line 1.*give 1 to 9": ("[classes]", "copies = 0\n[classes]"),
    "line 1.*55 states": ("[classes]", "copies = 9\n[classes]"),
    "not TOML.*line 5": ('"R -> AR"', "R -> AR"),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_bad_file_is_told_its_line_and_its_cure(words, tmp_path):
    written(path := tmp_path / "scheme.toml", CHANNEL, BINDING)
    path.write_text(path.read_text().replace(*FAULTS[words]))
    with pytest.raises(sr.InputError, match=f"scheme.toml.*{words}"):
        sr.Scheme.read(path)


def test_a_file_gives_the_scheme_of_its_arguments(tmp_path):
    path = written(tmp_path / "s.toml", CHANNEL, BINDING, reversible=True, copies=2)
    wanted = sr.Scheme(CHANNEL, BINDING, reversible=True, copies=2)
    assert sr.Scheme.read(path) == wanted == pickle.loads(pickle.dumps(wanted))


@given(st.integers(2, 4), st.integers(0, 99))
def test_copies_are_independent_channels(copies, seed):
    scheme = sr.Scheme(CHANNEL, BINDING, copies=copies)
    rates = np.random.default_rng(seed).lognormal(size=4)
    one, all_of = (
        generator(np.tensordot(rates, own.ways, 1)) for own in (scheme._single, scheme._chain)
    )
    # From all at rest, the number open is binomial at any time.
    open_now = np.bincount(scheme._chain.level, scipy.linalg.expm(all_of)[0])
    wanted = scipy.stats.binom.pmf(range(copies + 1), copies, scipy.linalg.expm(one)[0, 2])
    np.testing.assert_allclose(open_now, wanted, atol=1e-12)


CYCLE = BINDING | {"R -> O": "direct * c", "O -> R": "back"}


@given(st.integers(0, 99))
def test_a_reversible_cycle_has_no_net_flow_at_any_condition(seed):
    model = tied(sr.Scheme(CHANNEL, CYCLE, reversible=True), c=[1, 5])
    at = model.balanced(np.random.default_rng(seed).normal(0, 2, 6))
    assert model.directions(at).shape == (5, 6)
    for rates in np.tensordot(model.rates(at), model.scheme._chain.ways, 1):
        flows = scipy.linalg.null_space(generator(rates).T) * rates
        np.testing.assert_allclose(flows, flows.T, rtol=1e-5)


def test_a_cycle_that_cannot_balance_is_refused():
    with pytest.raises(sr.InputError, match="has no reverse"):
        sr.Scheme(CHANNEL, BINDING | {"O -> R": "back"}, reversible=True)
    with pytest.raises(sr.InputError, match="balance every cycle"):
        tied(sr.Scheme(CHANNEL, CYCLE | {"R -> O": "k"}, reversible=True), c=[1, 5]).check(
            np.zeros(6)
        )
