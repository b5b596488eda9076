"""What `run` resumes from, and what it subscribes to."""

import pytest

from indexsmith.core.errors import InputError
from indexsmith.core.times import DAY_NS
from indexsmith.core.topics import Partition, Topic
from indexsmith.ingest.feed import MarketData
from indexsmith.runtime.in_process import open_platform
from indexsmith.runtime.needs import needs_of
from indexsmith.runtime.recovery import Recovery
from indexsmith.v1.submission_pb2 import Submission
from tests.support import dates, facts, market_day, monthly_index, ns, submissions

ENTRIES = [Submission(warnings=[text]) for text in ("one", "two", "three")]


def reopened(store):
    recovery = Recovery(store)
    return recovery, recovery.last_snapshot(), list(recovery.submissions_since())


def test_a_snapshot_replaces_the_submissions_before_it(tmp_path):
    recovery = Recovery(tmp_path)
    recovery.append(ENTRIES[:1])
    recovery.save(b"state")
    recovery.append(ENTRIES[1:])
    assert reopened(tmp_path)[1:] == (b"state", ENTRIES[1:])


def test_an_entry_cut_short_at_any_byte_is_dropped_and_the_journal_goes_on(tmp_path):
    Recovery(tmp_path).append(ENTRIES[:1])
    (journal,) = (tmp_path / "recovery").iterdir()
    whole = journal.stat().st_size
    Recovery(tmp_path).append(ENTRIES[1:2])
    content = journal.read_bytes()
    for size in range(whole, len(content)):
        journal.write_bytes(content[:size])
        reopened(tmp_path)[0].append(ENTRIES[2:])
        assert reopened(tmp_path)[2] == [ENTRIES[0], ENTRIES[2]]


@pytest.mark.parametrize(("content", "cause"), [(b"\x01", "is damaged"), (b"\x02" + bytes(20), "a later indexsmith")])
def test_a_snapshot_that_cannot_be_read_is_refused(tmp_path, content, cause):
    Recovery(tmp_path)
    (tmp_path / "recovery/snapshot").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        reopened(tmp_path)


@pytest.mark.parametrize(("last_day", "expected"), [("02-12", "AB"), ("02-20", "ABC"), ("03-01", "AC")])
def test_an_asset_is_needed_from_its_announcement_until_it_has_left(last_day, expected):
    """C overtakes B. That is announced on 15 February, and takes effect on the 29th."""
    index = monthly_index(schedule={"months": list(range(1, 13)), "business_day": -1, "announce_days_ahead": 14})
    days = [
        market_day(day, {"A": 6, "B": 4, "C": 1 if day.month == 1 else 5})
        for day in dates("2024-01-10", f"2024-{last_day}")
    ]
    with open_platform() as platform:
        for submission in submissions(index, MarketData(facts(*"ABC"), days)):
            list(platform.submit(submission))
        now_ns = ns(f"2024-{last_day}T00:00Z") + DAY_NS
        needs = needs_of(platform.host(Partition(Topic.RECONSTITUTION)), platform.facts, now_ns)
    assert sorted(needs.assets) == list(expected)
