"""A restatement in the middle of a run: what is revised, and the state from which the run goes on."""

from datetime import date

import pytest

from indexsmith.audit.integrity.verify import verify
from indexsmith.audit.replay import replay
from indexsmith.audit.restatement.restater import Restater
from indexsmith.core import snapshots
from indexsmith.core.errors import InputError
from indexsmith.core.times import SECOND_NS
from indexsmith.ledger.sharing import sharing
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.submission_pb2 import ClockReading, Submission
from tests import corrections as small
from tests.corrections import CLOSE_NS, catalogue, corrected, day_rows, draft, market, recalculate, running, values
from tests.support import columns, facts, payloads, run, submissions

pytestmark = pytest.mark.usefixtures("frequent_checkpoints")
TRADES = small.trades()
SUPPLY = day_rows(date(2024, 2, 28), supplies={"C": 200})
NEVER = {"name": "never", "otherwise": "not-restated"}
# Counted back from the end of the submissions, of which the last 37 are ticks.
AMONG_THE_DAYS, IN_THE_SETTLEMENT_HOUR, IN_THE_GRACE_PERIOD, AFTER_THE_CLOSE = -50, -15, -12, -5


def fresh(indices=None, **changes):
    return values(run(indices or catalogue(), market(**changes)))


def levels_of(index, found):
    return {key: value for key, value in found.items() if key[0] in (index, f"{index}SETT")}


def assert_sound(store):
    report = replay(store)
    assert (report.first_differences, report.unrecorded) == ([], 0)
    return report


@pytest.fixture
def platform(store):
    with running(store) as platform:
        yield platform


def begin(platform, cut, indices=None):
    feed = submissions(indices or catalogue(), market(), shard_count=2)
    platform.submit(feed[:cut])
    platform.found()
    return feed[cut:]


@pytest.mark.parametrize(
    ("changes", "cut"),
    [
        ({"days": [SUPPLY]}, AMONG_THE_DAYS),
        ({"days": [SUPPLY], "struck": ["100"]}, IN_THE_SETTLEMENT_HOUR),
        ({"struck": ["100"]}, IN_THE_GRACE_PERIOD),
        ({"changed": [TRADES[101]._replace(price=8.3, quantity=90)]}, AFTER_THE_CLOSE),
        ({"struck": [each.trade_id for each in TRADES[:100] if each.base == "B"]}, AFTER_THE_CLOSE),
    ],
)
def test_with_its_revisions_the_whole_run_equals_a_fresh_one(platform, store, changes, cut):
    rest = begin(platform, cut)
    first = values(platform.events)
    summary = platform.restate(corrected(**changes))
    platform.submit(rest)
    assert values(platform.events) == fresh(**changes)

    for view in ("latest", "known_at(at = '2099-01-01')"):
        rates = store.rows(f"SELECT toUnixTimestamp64Nano(time), method, asset FROM rates_{view}")
        assert sorted(rates) == sorted(key for key in values(platform.events) if len(key) == 3)

    by_id = {each.id: each for each in platform.events}
    revised = [each for each in platform.events if each.level.revision]
    assert len(revised) == sum(each.restated_levels for each in summary.impacts) > 0
    for event in revised:
        old, new = by_id[event.supersedes].level, event.level
        assert (old.id[:-1] + "1", old.sequence) == (new.id, new.sequence)
        assert first[old.series, old.time_ns][0] == old.value.hex() != new.value.hex()
    for level in payloads(platform.events, "level"):
        assert (
            not level.composition_id
            or by_id[by_id[level.composition_id].composition.selection_id].selection.index == level.index
        )
    ticks = [each.sequence for each in payloads(platform.events, "level") if each.series == "TOP" and not each.revision]
    assert ticks == list(range(1, len(ticks) + 1))
    report = assert_sound(store)
    assert (report.restatements, report.revised_levels) == ([1], len(revised))
    assert (
        recalculate(store, corrected()).differences.changes
        == recalculate(store, corrected(**changes)).differences.changes
        == []
    )


def test_corrected_facts_hold_for_later_reviews_even_if_the_old_file_is_read_again(platform, store):
    indices, meme = catalogue(universe={"without_flags": ["meme"]}), AssetFacts(asset="B", symbol="B", flags=["meme"])
    rest = begin(platform, AMONG_THE_DAYS, indices)
    platform.restate(corrected(facts=[meme]))
    platform.submit([Submission(facts=facts(*small.ASSETS)), *rest])
    assert values(platform.events) == fresh(indices, facts=[meme, *facts("A", "C", "D")])
    assert_sound(store)


def test_a_corrected_definition_withdraws_the_levels_that_should_not_have_been(platform, store, cli):
    indices = catalogue(pricing={"spot": "blended", "settlement": "blended-settlement", "days": "weekdays"})
    rest = begin(platform, AMONG_THE_DAYS)
    platform.restate(corrected(definitions=indices))
    platform.submit(rest)
    withdrawn = {each.supersedes for each in platform.events if each.HasField("withdrawal")}
    assert values([each for each in platform.events if each.id not in withdrawn]) == fresh(indices)
    weekends = "SELECT count() FROM levels{} WHERE series = 'TOPSETT' AND toDayOfWeek(time) > 5"
    assert verify(store).first_faults == []
    assert [store.rows(weekends.format(view))[0][0] for view in ("_first_published", "_latest")] == [12, 0]
    with sharing(store, platform.submit):
        rows = cli("history", "TOP", "--store", store.folder, "--every-revision", "--format", "csv").rows
    assert sum("withdrawn" in row["flags"] for row in rows) == 12
    assert_sound(store)


def test_an_index_that_is_not_restated_goes_on_with_its_published_members_and_divisor(platform, store):
    indices = catalogue(NEVER, small.ALWAYS)
    rest = begin(platform, AMONG_THE_DAYS, indices)
    summary = platform.restate(corrected(days=[SUPPLY]))
    platform.submit(rest)
    assert {each.index: each.goes_on_corrected for each in summary.impacts} == {"KID": True, "TOP": False, "TWO": False}
    found, wrong, right = values(platform.events), fresh(indices), fresh(indices, days=[SUPPLY])
    assert levels_of("TOP", found) == levels_of("TOP", wrong) != levels_of("TOP", right)
    assert levels_of("TWO", found) == levels_of("TWO", wrong)
    assert levels_of("KID", found) == levels_of("KID", right) != levels_of("KID", wrong)

    # A later error is judged by itself, and leaves the earlier one as it is.
    platform.restate(corrected(struck=["100"]), restate=["TOP"], departure="It is material.")
    assert levels_of("TOP", values(platform.events)) == levels_of("TOP", fresh(indices, struck=["100"]))
    assert [each.index for each in payloads(platform.events, "restated")[-1].impacts if each.departs_from_policy] == [
        "TOP"
    ]
    assert assert_sound(store).restatements == [1, 2]


def test_sp_revises_the_close_and_leaves_the_ticks(platform):
    begin(platform, AFTER_THE_CLOSE, catalogue("sp"))
    platform.restate(corrected(struck=["100"]), cause="exchange-data")
    assert {each.series for each in payloads(platform.events, "level") if each.revision} == {"TOPSETT", "TWOSETT"}


def test_the_committee_can_restate_what_a_policy_leaves_to_it_without_departing_from_it(platform):
    begin(platform, AFTER_THE_CLOSE, catalogue("sp"))
    summary = platform.restate(corrected(struck=["100"]), cause="methodology", restate=["TOP"])
    assert {each.series for each in payloads(platform.events, "level") if each.revision} == {"TOPSETT"}
    assert not any(each.departs_from_policy for each in summary.impacts)


def test_a_second_restatement_of_the_same_values_builds_on_the_first(platform, store):
    rest, wrong_fix = begin(platform, AFTER_THE_CLOSE), TRADES[101]._replace(price=8.3)
    platform.restate(corrected(changed=[wrong_fix], struck=["100"]))
    platform.submit(rest[:2])
    # It takes one correction back, and adds an older one.
    platform.restate(corrected(changed=[TRADES[101]], days=[SUPPLY]))
    platform.submit(rest[2:])
    assert values(platform.events) == fresh(days=[SUPPLY], struck=["100"])
    revisions = {each.id: each for each in platform.events if each.level.id.startswith("TOPSETT/2024-03-29")}
    assert [(each.level.revision, each.supersedes in revisions) for each in revisions.values()] == [
        (0, False),
        (1, True),
        (2, True),
    ]
    assert assert_sound(store).restatements == [1, 2]


def test_values_that_one_restatement_left_are_no_part_of_the_next_ones_impact(platform, store):
    begin(platform, AFTER_THE_CLOSE, catalogue(NEVER))
    early, late = (day_rows(date(2024, 2, day), prices={"A": 11}) for day in (10, 12))
    platform.restate(corrected(days=[late]))
    assessment = recalculate(store, corrected(days=[early]))
    assert [each.event.level.date for each in assessment.differences.changes if each.index == "TOP"] == ["2024-02-10"]
    assert "also hold corrections that an earlier restatement left out" in assessment.warnings[0]


@pytest.mark.parametrize("part", ["pause", "resumption", "revisions"])
@pytest.mark.parametrize("is_sent", [False, True], ids=["before", "after"])
def test_after_a_crash_at_any_step_it_completes_with_each_revision_once(platform, store, part, is_sent):
    def crash(given):
        if not given[0].HasField(part) or is_sent:
            platform.submit(given)
        if given[0].HasField(part):
            raise KeyboardInterrupt

    rest = begin(platform, AFTER_THE_CLOSE)
    with pytest.raises(KeyboardInterrupt):
        platform.restate(corrected(struck=["100"]), crash)
    platform.submit(rest[:2])
    Restater(store, platform.submit).carry_out()
    platform.submit(rest[2:])
    assert values(platform.events) == fresh(struck=["100"])
    assert len({each.id for each in platform.events}) == len(platform.events)
    assert_sound(store)


def test_replay_names_a_state_or_a_revision_that_does_not_follow_from_what_was_approved(platform, store):
    def forge(given):
        for adoption in (each for each in given[0].resumption.adoptions if each.stream == "calculation"):
            adoption.state = snapshots.pack(snapshots.unpack(adoption.state).replace(b"Child", b"Chile"))
        for number, event in enumerate(given[0].revisions.events):
            given[0].revisions.events[number] = event.replace(b"KIDSETT/", b"KIDSATT/").replace(
                b"TOPSETT/", b"TOPSATT/"
            )
        platform.submit(given)

    begin(platform, AFTER_THE_CLOSE)
    platform.restate(corrected(struck=["100"]), forge)
    found = " ".join(map(str, replay(store).first_differences))
    assert "(event restatement-1.calculation/" in found
    assert "the state that it gave calculation does not follow from it" in found


class TestUnderTheWallClock:
    def live(self, trade):
        return Submission(trades=columns([trade]).to_batch(), clock=ClockReading(time_ns=trade.time, live=True))

    def begin(self, platform):
        history = market(trades=columns([]), until_ns=0)
        platform.submit(submissions(catalogue(), history, shard_count=2, wall_ns=TRADES[0].time))
        platform.submit(map(self.live, TRADES[:105]))
        platform.found()

    def last_tick_ns(self, platform):
        return payloads(platform.events, "tick")[-1].time_ns

    def test_ticks_wait_during_the_pause_and_none_is_lost(self, platform, store):
        def meanwhile(given):
            platform.submit(given)
            if given[0].HasField("pause"):
                platform.submit(map(self.live, TRADES[105:130]))
                assert self.last_tick_ns(platform) == TRADES[100].time

        self.begin(platform)
        platform.restate(corrected(struck=["100"]), meanwhile)
        platform.submit(
            [
                *map(self.live, TRADES[130:]),
                Submission(clock=ClockReading(time_ns=CLOSE_NS + 60 * SECOND_NS, live=True)),
            ]
        )
        assert values(platform.events) == fresh(struck=["100"])
        assert_sound(store)

    def test_ticks_go_on_after_thirty_seconds_and_states_that_come_later_are_void(self, platform, store):
        def slowly(given):
            if given[0].HasField("resumption"):
                platform.submit(map(self.live, TRADES[105:135]))
                assert self.last_tick_ns(platform) == TRADES[100].time
                platform.submit([self.live(TRADES[135])])
                assert self.last_tick_ns(platform) == TRADES[135].time
            platform.submit(given)

        self.begin(platform)
        platform.decide(restatement=draft(store, corrected(struck=["100"])))
        with pytest.raises(InputError, match="gave up waiting for ingest"):
            Restater(store, slowly).carry_out()
        assert not payloads(platform.events, "adoption")
        Restater(store, platform.submit).carry_out()
        assert values(platform.events).items() <= fresh(struck=["100"]).items()
        assert_sound(store)
