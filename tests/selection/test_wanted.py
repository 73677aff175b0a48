"""The scheme, the levels and the resolution that a user asks for."""

import numpy as np
import pytest

import spectralrate_xp as sr
from schemes import noise
from spectralrate_xp.cli import main
from spectralrate_xp.selection.wanted import wanted
from support import good, well


@pytest.mark.parametrize(
    "given", [[(1, 0), (0, 1)], [(0, 1), (1, 0)], {(1, 0), (0, 1)}, np.ones((2, 2), bool)]
)
def test_two_states_both_ways(given):
    assert wanted(None, given)[1].tolist() == [[False, True], [True, False]]


def test_the_named_levels_stay_however_rare():
    x = good(0, 40_000, noise_size=0.25)
    x[np.arange(x.size) % 20_000 // 20 == 100] = 1.9 + 0.25 * noise(0, 40)
    assert sr.network(x).classes.count == 2
    found = sr.network(x, levels=[1.8, 0, 1])
    np.testing.assert_allclose(found.classes.levels, [0, 1, 1.9], atol=0.1)


@pytest.mark.parametrize(
    "given", [{"states": 2}, {"states": 3}, {"levels": [-1, 1]}, {"levels": [0, 99]}]
)
@pytest.mark.parametrize("kind", ["noise", "wander", "ramp", "step", "two values"])
def test_a_signal_that_varies_always_gets_an_answer_with_a_doubt(kind, given):
    white, time = noise(0, 3000), np.linspace(-1, 1, 3000)
    x = {
        "noise": white,
        "wander": well(3000, 100, 0),
        "ramp": time,
        "step": np.sign(time) + white / 10,
        "two values": np.sign(white),
    }[kind]
    found = sr.network(x, **given)
    assert found.states == given.get("states", 2)
    assert found.verdict == "doubtful"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"levels": [1]}, "2 to 10 different values"),
        ({"levels": [1, 1]}, "2 to 10 different values"),
        ({"levels": [0, np.nan]}, "2 to 10 different values"),
        ({"levels": "low"}, "2 to 10 different values"),
        ({"levels": [0, 1, 2], "states": 2}, "a state for each"),
        ({"resolution": 0.1}, "under one frame"),
        ({"resolution": "2ms"}, "no unit"),
    ],
)
def test_what_cannot_be(given, words):
    with pytest.raises(sr.InputError, match=words):
        sr.network(good(0, 2000), **given)


def test_the_flags(tmp_path, capsys):
    np.savetxt(path := tmp_path / "x.txt", good(0, 20_000, noise_size=0.3) - 1)
    given = ["--dt", "1ms", "--levels", "-1,0", "--resolution", "2ms"]
    assert main(["network", str(path), *given]) == 0
    assert "The resolution is 2 ms." in " ".join(capsys.readouterr().out.split())
