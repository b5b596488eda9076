"""The seven steps, worked by hand. Market caps are powers of ten, as the base of a logarithm changes no step."""

import pytest

from indexsmith.core.labels import SIZE_NAMES
from indexsmith.reconstitution.size_classes import LARGE, MID, SMALL, classify, cluster
from indexsmith.v1.size_pb2 import AssetSize
from tests.reviews import CATALOGUE, ShapedMarket

RULE = CATALOGUE["SPCBDM"].versions[0].size_classes
CLASSES = {"L": LARGE, "M": MID, "S": SMALL}


def letters(sizes):
    return "".join(SIZE_NAMES[size.final][0].upper() for size in sizes)


def finals(powers, **previous):
    """The assets are a, b, c and so on. `previous` gives an incumbent's initial and final class, as in b="LM"."""
    caps = dict(zip("abcdefgh", (10.0**power for power in powers), strict=False))
    old = {asset: AssetSize(initial=CLASSES[pair[0]], final=CLASSES[pair[1]]) for asset, pair in previous.items()}
    return letters(cluster(caps, old, RULE.buffer))


def test_steps_1_to_5():
    # Power                    12     11     9     8     7     5     3
    # To the larger ones' mean  0      1   2.5  2.67     3   4.4  5.67
    # To the smaller ones' mean 4.83 4.6  3.25     3     3     2     0
    # 7 is the first whose first distance reaches its second, so it is the mid centroid.
    # To the centroid           5      4     2     1     0     2     4
    assert finals([12, 11, 9, 8, 7, 5, 3]) == "LLMMMSS"


@pytest.mark.parametrize("caps", [(100, 10, 1), (4e9, 2e9, 1e9), (9e7, 3e7, 1e7), (49, 35, 25)])
def test_an_asset_equally_far_from_both_ends_is_the_mid_centroid(caps):
    assert letters(cluster(dict(zip("abc", caps, strict=True)), {}, RULE.buffer)) == "LMS"


@pytest.mark.parametrize(("second", "expected"), [(8, "LMMSS"), (8.001, "LLMSS")])
def test_large_needs_to_be_strictly_nearer_than_the_mid_centroid(second, expected):
    # The centroid is 6, so 8 is two from it and two from the largest.
    assert finals([10, second, 6, 3, 3]) == expected


@pytest.mark.parametrize(("third", "expected"), [(6, "LMSS"), (6.001, "LMMS")])
def test_mid_needs_to_be_strictly_nearer_than_the_small_candidate(third, expected):
    assert finals([14, 8, third, 4]) == expected


def test_no_asset_is_large_below_one_that_is_not():
    # The centroid is 11. 13.9 is 2.35 from the mean above it and 2.9 from the centroid, but 14 is not large.
    assert finals([18.5, 14, 13.9, 11, 9, 8, 7, 6])[:4] == "LMMM"


@pytest.mark.parametrize(("powers", "expected"), [([9], "L"), ([9, 9], "LL"), ([9, 8], "LS"), ([9, 9, 8, 7], "LLMS")])
def test_the_smallest_markets_and_equal_assets(powers, expected):
    assert finals(powers) == expected


@pytest.mark.parametrize(
    ("power", "previous", "final"),
    [
        # Between 19 and the centroid 10, the distances from 15 are 4 and 5, and 4 is exactly 80% of 5.
        pytest.param(15, None, "L", id="a newcomer takes its initial class"),
        pytest.param(15, "MM", "M", id="up, on the edge"),
        pytest.param(15.001, "MM", "L", id="up, past the edge"),
        pytest.param(15, "LM", "L", id="the second time in a row"),
        pytest.param(15, "ML", "L", id="its old final class"),
        pytest.param(14, None, "M", id="a newcomer below the middle"),
        pytest.param(14, "LL", "L", id="down, on the edge"),
        pytest.param(13.999, "LL", "M", id="down, past the edge"),
        pytest.param(14, "ML", "M", id="down, the second time in a row"),
    ],
)
def test_the_buffer(power, previous, final):
    assert finals([19, power, 10, 4], **({"b": previous} if previous else {})) == f"L{final}MS"


@pytest.mark.parametrize(("power", "final"), [(6, "M"), (5.999, "S")])
def test_the_buffer_between_mid_and_small(power, final):
    # From 6 it is 4 to the smallest and 5 to the centroid, 11.
    assert finals([20, 11, power, 2], c="MM") == f"LM{final}S"


@pytest.mark.parametrize(("peer", "final"), [({"c": "MM"}, "L"), ({}, "M"), ({"c": "SM"}, "M")])
def test_an_asset_that_moves_up_takes_its_larger_peers_along(peer, final):
    # The centroid is 10. 15.2 is 4.8 from large and 5.2 from mid, which is in the buffer; 15 is 2.6 and 5.
    assert finals([20, 15.2, 15, 10, 4], b="MM", **peer) == f"L{final}LMS"


@pytest.mark.parametrize(("peer", "final"), [({"b": "LL"}, "M"), ({}, "L")])
def test_an_asset_that_moves_down_takes_its_smaller_peers_along(peer, final):
    # The centroid is 11. 14 is 3 from mid and 4.5 from large, which is clear of the buffer; 13.9 is 2.9 and 2.35.
    assert finals([18.5, 14, 13.9, 11, 9, 8, 7, 6], c="LL", **peer)[:3] == f"LM{final}"


def three_assets():
    return ShapedMarket({"a": 1e11, "b": 1e9, "c": 1e7}, volume=1e6)


@pytest.mark.parametrize("previous", [{}, {"a": AssetSize(initial=LARGE, final=LARGE)}], ids=["newcomer", "incumbent"])
@pytest.mark.parametrize(("volume", "exchanges", "final"), [(1e6, 3, LARGE), (999_999.99, 3, MID), (1e6, 2, MID)])
def test_a_large_asset_needs_a_million_in_volume_and_three_exchanges(previous, volume, exchanges, final):
    market = three_assets().set_volume("a", volume).set_facts("a", exchange_count=exchanges)
    largest = classify(market.open_review(previous), RULE, previous)[0]
    assert (largest.initial, largest.final) == (LARGE, final)


def test_market_cap_is_the_median_of_seven_prices_times_the_supply_of_the_reference_date():
    market = three_assets()
    # Newest first. The missing price is the 4 before it, so the seven are 50 1 4 4 2 9 3, and the 70 is too old.
    for prices, price in zip(market.prices, [50, 1, 0, 4, 2, 9, 3, 70], strict=False):
        prices["b"] = price
    assert classify(market.open_review(), RULE, {})[1].market_cap == 4e9
