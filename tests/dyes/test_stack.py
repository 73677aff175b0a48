"""What is done to all the molecules at once equals what a loop over them gives."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spectralrate_xp.dyes.stack import Stack

NUMBERS = st.integers(-3, 3).map(float)


def molecules(values):
    each = st.lists(st.lists(values, max_size=9), min_size=1, max_size=5)
    return each.map(lambda found: [np.array(own, float) for own in found])


def stacked(each):
    return Stack([*map(len, each)]), np.concatenate(each)


@given(molecules(NUMBERS))
def test_sums_peaks_and_blocks(each):
    stack, values = stacked(each)
    assert stack.sums(values).tolist() == [own.sum() for own in each]
    assert stack.running(values).tolist() == [x for own in each for x in own.cumsum()]
    assert stack.peaks(values)[0].tolist() == [own.argmax() + 1 if own.size else 0 for own in each]
    wanted = [own[k : k + 2].mean() for own in each for k in range(0, own.size - 1, 2)]
    assert stack.block_means(values, 2)[0].tolist() == wanted


@given(molecules(NUMBERS | st.just(np.nan)))
def test_medians_leave_out_gaps(each):
    stack, values = stacked(each)
    seen = [own[np.isfinite(own)] for own in each]
    wanted = [np.median(own) if own.size else np.nan for own in seen]
    np.testing.assert_array_equal(stack.medians(values), wanted)


@given(molecules(st.booleans()))
def test_masks_end_with_their_molecule(each):
    stack, values = stacked(each)
    mask, drawn = values > 0, [np.zeros(own.size) for own in each]
    assert stack.sums(mask).tolist() == [own.sum() for own in each]
    for molecule, start, stop in zip(*stack.runs(mask), strict=True):
        drawn[molecule][start:stop] = 1
    np.testing.assert_array_equal(np.concatenate(drawn), values)
    wanted = [own[max(k - 1, 0) : k + 2].any() for own in each for k in range(own.size)]
    assert stack.widened(mask).tolist() == wanted
