"""The kernel that writes numbers."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spectralrate_backends import host

NUMBERS = st.floats(-1e5, 1e5) | st.just(np.nan)


@given(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=8), st.integers(1, 9))
def test_lines_hold_the_rounded_numbers(rows, places):
    rows, text = np.array(rows), np.empty(1000, np.uint8)
    size = host.write_lines(rows, np.array([0, places, 4]), text)
    cells = [line.split(",") for line in text[:size].tobytes().decode().splitlines()]
    wanted = [own.round(k) for own, k in zip(rows.T, (0, places, 4), strict=True)]
    np.testing.assert_array_equal(
        [[float(x or "nan") for x in row] for row in cells], np.transpose(wanted)
    )
    assert not any("." in row[0] for row in cells)
