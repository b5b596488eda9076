"""What each release stored must open in this one. The scripts in `tests/released/` made the archives."""

import tarfile
from pathlib import Path

import pytest

from indexsmith.audit.replay import replay
from indexsmith.core.topics import Partition, Topic
from indexsmith.ingest.feed import start_submission
from indexsmith.ledger.recorder import Recorder
from indexsmith.ledger.store import FORMAT_VERSION, open_store
from indexsmith.runtime.in_process import open_platform
from indexsmith.runtime.kafka.machine_worker import SNAPSHOT_FORMAT
from indexsmith.runtime.recovery import RECOVERY_FORMAT, Recovery
from indexsmith.runtime.standalone import ResumedRun
from indexsmith.v1.submission_pb2 import Submission
from tests.network import Network
from tests.reviews import CATALOGUE
from tests.support import payloads

ARCHIVES = sorted(Path(__file__).with_name("released").glob("store-*.tar.xz"))
RUNS = sorted(Path(__file__).with_name("released").glob("run-*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def released(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="tar")
    return tmp_path


def test_the_current_formats_have_an_archive():
    assert f"store-{FORMAT_VERSION}-snapshots-{SNAPSHOT_FORMAT}.tar.xz" in [path.name for path in ARCHIVES]
    assert f"run-{RECOVERY_FORMAT}.tar.xz" in [path.name for path in RUNS]


def test_a_released_store_replays_exactly(released):
    with open_store(str(released / "store"), create=False) as store:
        report = replay(store)
    assert (report.first_differences, report.unrecorded) == ([], 0)
    assert all(report.compared[table] for table in ("levels", "rates", "decisions", "constituent_changes"))


@pytest.mark.parametrize("restarted", [False, True], ids=["as they were", "with today's definitions"])
def test_released_snapshots_go_on_to_the_levels_that_the_release_published(released, restarted):
    network = Network()
    for path in released.glob("*.snapshot"):
        topic, number, _ = path.name.split(".")
        inbox = Partition(Topic(topic), int(number))
        network.snapshots[inbox] = path.read_bytes()
        network.crash(inbox)
        network.inboxes[inbox] = [None] * network.hosts[inbox].cursor.next_offset
    if restarted:
        network.submit(start_submission("again", CATALOGUE, list(CATALOGUE), shard_count=2))
    network.submit(*(Submission.FromString(path.read_bytes()) for path in sorted(released.glob("*.submission"))))
    events = network.settle().events
    with open_store(str(released / "store"), create=False) as store:
        stored = store.rows("SELECT series, level FROM levels WHERE stream = 'calculation' ORDER BY sequence")
    levels = [(level.series, level.value) for level in payloads(events, "level") if level.series in dict(stored)]
    assert payloads(events, "rebalance")
    assert levels == stored[-len(levels) :]
    assert not payloads(events, "rejection")
    if restarted:
        assert any(each.method == "principal-market" and each.assets for each in payloads(events, "rates")[-1].methods)


@pytest.mark.parametrize("archive", RUNS, ids=lambda path: path.name)
def test_a_released_run_resumes_from_a_crash_to_the_levels_that_the_release_published(archive, tmp_path):
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="tar")
    with open_store(str(tmp_path / "store")) as store, open_platform(recorder := Recorder(store)) as platform:
        run = ResumedRun(platform, recorder, Recovery(tmp_path / "store"), show=lambda _: None)
        run.take([Submission.FromString(path.read_bytes()) for path in sorted(tmp_path.glob("*.submission"))])
        run.save()
        stored = store.rows("SELECT series, published FROM levels ORDER BY sequence")
        report = replay(store)
    assert [" ".join(row) for row in stored] == (tmp_path / "levels.txt").read_text().splitlines()
    assert (report.first_differences, report.unrecorded) == ([], 0)
