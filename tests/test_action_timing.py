"""Actions that come between ticks, late, or while a service is down."""

import pytest

from indexsmith.core.times import SECOND_NS
from indexsmith.core.topics import Topic
from indexsmith.v1.action_pb2 import Action
from indexsmith.v1.submission_pb2 import ClockReading, Submission
from tests.actions import FLAT, Run, action, market, top_three
from tests.network import Network
from tests.support import Trade, columns, ns, payloads, run, submissions

CLOSE = ns("2024-02-06T21:00Z")


def ticking(*actions, price_of=lambda asset, time_ns: FLAT[asset]):
    """Ten minutes of trades before the close of 6 February, and one after."""
    data = market(*actions, until="02-05")
    times = range(CLOSE - 600 * SECOND_NS + 1, CLOSE + 60 * SECOND_NS, 4 * SECOND_NS)
    trades = [
        Trade(time, price := price_of(asset, time), 100 / price, exchange, asset)
        for time in times
        for asset in "ABC"
        for exchange in "xyz"
    ]
    data.trades = columns(trades)
    return data


PRICINGS = [
    {"spot": "blended", "settlement": "blended-settlement"},
    {"spot": "vwap-60m", "settlement": "vwap-60m-close"},
    {"spot": "principal-market", "settlement": "principal-market-close"},
]


@pytest.mark.parametrize("pricing", PRICINGS, ids=lambda each: each["spot"])
@pytest.mark.parametrize("shards", [1, 3])
def test_a_redenomination_between_two_ticks_moves_no_tick_and_no_settlement(pricing, shards):
    moment = CLOSE - 302 * SECOND_NS
    data = ticking(
        action("redenominate", "02-06", asset="A", ratio=10, time_ns=moment),
        price_of=lambda asset, time_ns: FLAT[asset] / (10 if asset == "A" and time_ns >= moment else 1),
    )
    levels = payloads(Run(run(top_three(pricing=pricing), data, shard_count=shards)).events, "level")
    assert ({level.text for level in levels}, len(levels) > 260) == ({"1000.00"}, True)


@pytest.mark.parametrize("pricing", PRICINGS, ids=lambda each: each["spot"])
def test_a_redenomination_restates_the_rate_that_is_held_for_a_halted_asset(pricing):
    data = market(action("redenominate", "02-06", asset="A", ratio=10, time_ns=CLOSE - 100 * SECOND_NS), until="02-05")
    data.trades = columns([Trade(CLOSE - 7200 * SECOND_NS, 5), Trade(CLOSE - 200 * SECOND_NS, 3, base="B")])
    data.until_ns = CLOSE + 60 * SECOND_NS
    levels = payloads(run(top_three(pricing=pricing), data, tick_interval_ns=60 * SECOND_NS), "level")
    assert ({level.text for level in levels}, levels[-1].time_ns) == ({"1000.00"}, data.until_ns)


@pytest.mark.parametrize("pricing", PRICINGS[::2], ids=lambda each: each["spot"])
def test_a_redenomination_that_comes_late_mends_the_levels_from_then_on(pricing):
    moment = CLOSE - 302 * SECOND_NS
    feed = submissions(
        top_three(pricing=pricing),
        ticking(price_of=lambda asset, time: FLAT[asset] / (1 + 9 * (asset == "A" and time >= moment))),
    )
    # A is halted as the news comes, so its last price, which is already in the new units, has to stand.
    late = [Submission(actions=[action("redenominate", "02-06", asset="A", ratio=10, time_ns=moment)])]
    result = Run(Network().submit(*feed[:-40], *late, Submission(clock=feed[-40].clock)).settle().events)
    *_, before, after = (level.text for level in payloads(result.events, "level") if level.series == "TOP")
    assert (before, after) == ("550.00", "1000.00")
    assert "'redenominate A' of 2024-02-06 came late" in result.notices[0]


def live(feed):
    """The same submissions, with the wall clock setting the time from the first trade."""
    feed[0].start.wall_clock = True
    feed[0].clock.CopyFrom(ClockReading(time_ns=CLOSE - 600 * SECOND_NS, live=True))
    for each in feed:
        if each.HasField("clock"):
            each.clock.live = True
    return feed


def test_a_deletion_takes_effect_on_time_while_reconstitution_is_down():
    feed = live(
        submissions(
            top_three(), ticking(price_of=lambda asset, time: FLAT[asset] * (1 + (time > CLOSE and asset == "C") / 50))
        )
    )
    network = Network().submit(*feed[:-50]).settle()
    network.down = {Topic.RECONSTITUTION, Topic.FACTS}
    result = Run(
        network.submit(Submission(actions=[action("delete", "02-06", asset="C")]), *feed[-50:]).settle().events
    )
    assert result.history() == [("02-06", "delete", "AB")]
    # The ticks of the grace period wait for the new divisor, so none sees C rise after the close.
    assert {level.text for level in payloads(result.events, "level")} == {"1000.00"}


def test_a_composition_that_was_held_up_gets_the_actions_that_it_missed():
    data = market(
        action("redenominate", "02-24", asset="A", ratio=10),
        action("delete", "02-25", asset="C"),
        feb24={"A": 0.5},
        mar02={"A": 1},
    )
    network = Network()
    feed = submissions(top_three(), data)
    network.submit(*feed[:-15]).settle()
    network.down = {Topic.RECONSTITUTION}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("indexsmith.calculation.machine.HISTORY_PATIENCE_STEPS", 0)
        network.submit(*feed[-15:-7]).settle()
    network.down = set()
    result = Run(network.submit(*feed[-7:]).settle().events)
    assert [each[1:] for each in result.history()] == [
        ("redenominate", "ABC"),
        ("delete", "AB"),
        ("reconstitution", "AB"),
    ]
    assert result.levels("02-29", "03-02") == [1000, 1000 * 1300 / 800]


class TestTiming:
    @staticmethod
    def submitted_on_10_february(*actions, earlier=()):
        feed = submissions(top_three(), market(*earlier))
        feed.insert(2 + 31, Submission(actions=actions))
        return Run(Network().submit(*feed).settle().events)

    def test_a_late_deletion_takes_effect_at_the_next_close_and_is_flagged(self):
        result = self.submitted_on_10_february(action("delete", "02-05", asset="C", index="KID"))
        assert result.history("KID")[0] == ("02-10", "delete", "B")
        assert result.notices == ["'delete C' of 2024-02-05 took effect late, on 2024-02-10."]

    def test_an_action_still_to_come_can_be_corrected_or_withdrawn(self):
        first = [action("delete", "02-12", asset="C"), action("delete", "02-12", asset="B")]
        changes = action("delete", "02-12", asset="C", price=0), action("delete", "02-12", asset="B", withdrawn=True)
        result = self.submitted_on_10_february(*changes, *changes, earlier=first)
        assert (result.history()[0], result.levels("02-12")) == (("02-12", "delete", "AB"), [800])
        recorded = [event for event in result.events if event.HasField("instruction")]
        assert [event.supersedes for event in recorded] == ["", "", recorded[0].id, recorded[1].id]

    @pytest.mark.parametrize(
        ("late", "reason"),
        [
            (action("delete", "02-05", asset="C", price=0), "would change an action whose time has come"),
            (action("redenominate", "02-09", asset="A", ratio=2), "is from before the last close"),
            (action("redenominate", "02-12", asset="A", ratio=2, time_ns=ns("2024-02-12T21:00:05Z")), "grace period"),
            (action("move", "01-31", index="TOP", new_date="2024-02-12"), "is from or to a date that has come"),
            (action("move", "02-28", index="TOP", new_date="2024-03-01"), "needs a date on which TOP is scheduled"),
            (action("move", "02-29", index="TOP", new_date="2024-02-22"), "needs a new_date after 2024-02-22"),
            (action("move", "02-29", index="TOP", new_date="2024-03-29"), "needs a new_date before 2024-03-29"),
            (action("relax", "02-12", index="KID", rule="selection"), "those are: exclude-assets, parent"),
            (action("suspend", "02-12", index="NONE"), "names an unknown index"),
            (Action(date="2024-02-12"), "is of no known kind"),
        ],
    )
    def test_what_cannot_be_carried_out_is_refused_on_the_record(self, late, reason):
        result = self.submitted_on_10_february(late, earlier=[action("delete", "02-05", asset="C")])
        (refusal,) = result.refusals
        assert reason in refusal
        assert {level.text for level in result.closes().values()} == {"1000.00"}
