import pytest

from indexsmith.methodology.rules import Weighting
from indexsmith.reconstitution.weighting import capped_weights, weigh


@pytest.mark.parametrize(
    ("sizes", "largest_cap", "cap", "expected", "relaxed"),
    [
        pytest.param([70, 20, 10], None, 1, [0.7, 0.2, 0.1], False, id="uncapped"),
        pytest.param([70, 20, 10], None, 0.4, [0.4, 0.4, 0.2], False, id="clipping once is not enough"),
        pytest.param([60, 20, 8, 6, 6], 0.3, 0.2, [0.3, 0.2, 0.2, 0.15, 0.15], False, id="two tiers"),
        # Capping the second lifts the first from 29% to 32%.
        pytest.param([29, 28, *[4.3] * 10], 0.3, 0.2, [0.3, 0.2, *[0.05] * 10], False, id="the largest goes over late"),
        pytest.param(
            [25, 15, *[10] * 6], 0.3, 0.2, [0.25, 0.15, *[0.1] * 6], False, id="the largest has its own limit"
        ),
        pytest.param([50, 30, 20], None, 0.3, [1 / 3] * 3, True, id="a cap that cannot be met"),
        pytest.param([50, 30, 20], 0.3, 0.2, [3 / 7, 2 / 7, 2 / 7], True, id="limits scale by one factor"),
        pytest.param(range(10, 0, -1), None, 0.1, [0.1] * 10, False, id="limits that sum to exactly one"),
        pytest.param([5, 5, 1], 0.5, 0.3, [0.5, 0.3, 0.2], False, id="a tie for largest goes by id"),
    ],
)
def test_caps(sizes, largest_cap, cap, expected, relaxed):
    market_caps = {f"a{number:02}": size for number, size in enumerate(sizes)}
    weights = capped_weights(market_caps, Weighting(method="market-cap", largest_cap=largest_cap, cap=cap))
    assert [weights.by_asset[asset] for asset in market_caps] == pytest.approx(expected, rel=1e-14)
    assert weights.relaxed == relaxed


def test_a_factor_is_the_capped_over_the_uncapped_weight():
    rule = Weighting(method="market-cap", cap=0.4)
    constituents, _ = weigh({"a": 7, "b": 1, "c": 0.5}, {"a": 10, "b": 20, "c": 20}, rule)
    assert [each.adjustment_factor for each in constituents] == pytest.approx([4 / 7, 2, 2])
