"""The scheme that a user asks for."""

import numpy as np
import pytest

from spectralrate_xp.selection.wanted import wanted


@pytest.mark.parametrize(
    "given", [[(1, 0), (0, 1)], [(0, 1), (1, 0)], {(1, 0), (0, 1)}, np.ones((2, 2), bool)]
)
def test_two_states_both_ways(given):
    assert wanted(None, given)[1].tolist() == [[False, True], [True, False]]
