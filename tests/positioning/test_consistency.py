"""Tables that cannot fit their anchors, and tables that only seem not to."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sites import ANCHORS, AXES, as_arrivals, as_differences, horizontal_errors, ranges, tags

import toa_cli
from toa_cli.positioning.consistency import check
from toa_cli.positioning.links import pack
from toa_cli.positioning.measurements import Anchors, Measurements

CORNERS = ANCHORS.iloc[[0, 2, 4, 6]]
TRUTH = tags(30)
ROWS = ranges(TRUTH, CORNERS, error=0.05, blocked=0.05)
RANGES = ROWS.range_m.to_numpy().reshape(-1, 4)


def mistake(range_m, clock, scale=1):
    anchors = Anchors(scale * CORNERS[AXES].to_numpy())
    return check(pack(Measurements(range_m, clock, height_m=1.2), anchors))[1]


@pytest.mark.parametrize("clock", [None, 0])
@pytest.mark.parametrize(
    ("range_m", "scale", "cause"),
    [
        (RANGES, 1 / 0.3048, "coordinates are in feet"),
        (RANGES, 100, "coordinates are in cm"),
        (RANGES, 1.25, "a unit or the speed is wrong"),
        (2 * RANGES, 1, "round trip"),
        (RANGES[:, [1, 0, 2, 3]], 1, "of their table are swapped"),
        (RANGES + np.outer(np.arange(30), [0, 0.2, -0.2, 0.1]), 1, "clocks drift"),
    ],
)
def test_the_likely_mistake_is_named(range_m, scale, cause, clock):
    assert cause in mistake(range_m, clock, scale)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([2, 5, 30]), st.sampled_from([None, 0]))
def test_noise_blockage_and_offsets_are_no_mistake(seed, places, clock):
    rng = np.random.default_rng(seed)
    lasting = ranges(tags(places, seed), CORNERS, 0.1, 0.3, seed).range_m.to_numpy().reshape(-1, 4)
    range_m = rng.normal(lasting.repeat(5, axis=0) + rng.normal(0, 0.3, 4), 0.05)
    assert mistake(range_m, clock) == ""


def test_no_fix_of_an_inconsistent_table_is_ok_or_has_a_radius():
    fixes = toa_cli.locate(as_differences(ROWS).eval("difference_m = -difference_m"), CORNERS, 1.2)
    assert set(fixes.status) == {"inconsistent"}
    assert fixes.reason.str.contains("opposite sign").all()
    assert fixes.radius_m.isna().all()


def test_offsets_do_not_absorb_a_mistake_that_has_no_name():
    anchors = ANCHORS.iloc[[0, 1, 3, 5, 7]]
    rows = as_arrivals(ranges(tags(40), anchors, 0.1, 0.1))
    assert "ok" not in set(toa_cli.locate(rows, anchors.assign(anchor=list("BDAFH")), 1.2).status)


@pytest.mark.parametrize("delay_m", [-0.6, 154])
def test_a_delay_common_to_all_ranges_blocks_no_link(delay_m):
    rows = ranges(TRUTH, CORNERS, error=0.05)
    fixes = toa_cli.locate(rows.assign(range_m=rows.range_m + delay_m), CORNERS, 1.2)
    assert set(fixes.status) == {"ok"}
    assert set(fixes.blocked) == {""}
    assert horizontal_errors(fixes, TRUTH).max() < 0.2
