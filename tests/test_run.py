"""`fetch` and then `run`, as processes against stand-ins, through a kill and a stop."""

import subprocess
import sys
import time
from collections import Counter
from itertools import pairwise
from types import SimpleNamespace

import pytest

from indexsmith.core.times import SECOND_NS
from indexsmith.ledger.store import open_store
from tests.live_market import LEVEL, trading
from tests.support import command, eventually, ns


def run_until_warm(live, folder, name, end):
    """With no option, as the README has it. Returns the status, the lines of levels, and the log."""
    out, err, began_ns = folder / f"{name}.out", folder / f"{name}.err", time.time_ns()

    def ticks():
        lines = [line.split() for line in out.read_text().split("\n")[:-1]]
        return [line for line in lines if line[1] == "CD20"]

    def is_warm():
        assert process.poll() is None, err.read_text()
        return sum(ns(line[0]) > began_ns and "warming" not in line and "carried" not in line for line in ticks()) >= 3

    with out.open("w") as stdout, err.open("w") as stderr:
        arguments = [sys.executable, "-m", "indexsmith", "run"]
        process = subprocess.Popen(arguments, cwd=folder, env=live.environment, stdout=stdout, stderr=stderr)
        try:
            eventually(is_warm, f"warm levels in the {name} run")
            end(process)
            return SimpleNamespace(status=process.wait(60), ticks=ticks(), log=err.read_text(), began_ns=began_ns)
        finally:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    with trading() as live:
        fetched = command("fetch", "--out", folder / "market-data", environment=live.environment)
        assert fetched.status == 0, fetched.err
        ends = {
            "first": subprocess.Popen.kill,
            "second": subprocess.Popen.terminate,
            "third": subprocess.Popen.terminate,
        }
        runs = [run_until_warm(live, folder, name, end) for name, end in ends.items()]
    with open_store(str(folder / "live-store"), create=False) as store:
        levels = store.rows(
            "SELECT toUnixTimestamp64Nano(time), published FROM levels WHERE series = 'CD20' ORDER BY time, revision"
        )
        trades = store.rows("SELECT exchange, base, trade_id FROM trades")
    return SimpleNamespace(live=live, runs=runs, folder=folder, levels=list(levels), trades=list(trades))


def test_cd20_ticks_at_the_level_that_its_caps_give(story):
    for run in story.runs:
        assert run.ticks[-1][1:] == ["CD20", LEVEL]
        assert "Traceback" not in run.log
    assert [run.status for run in story.runs] == [-9, 0, 0]


def test_no_level_goes_unflagged_before_it_is_warm(story):
    for run in story.runs:
        assert run.ticks[0][3:]
        assert {line[2] for line in run.ticks if not line[3:]} == {LEVEL}
    assert all("warming" in run.ticks[0] for run in story.runs[1:])


def test_the_record_has_each_tick_once_and_all_that_was_shown_before_the_kill(story):
    times_ns = [time_ns for time_ns, _ in story.levels]
    assert {later - each for each, later in pairwise(times_ns)} == {SECOND_NS}
    assert {(ns(line[0]), line[2]) for run in story.runs for line in run.ticks} <= set(map(tuple, story.levels))


def test_the_record_has_each_trade_of_each_member_once(story):
    """Those made while it was down too."""
    counts = Counter(map(tuple, story.trades))
    assert set(counts.values()) == {1}
    needed = {"BTC", "ETH", "USDC", *(f"C{number}X" for number in range(18))}
    expected = {
        (name, each.pair.split("/")[0], str(each.id))
        for name, exchange in story.live.exchanges.items()
        for each in exchange.book
        if each.time_ns < story.runs[-1].began_ns and each.pair.split("/")[0] in needed
    }
    print(f"{len(counts):,} trades and {len(story.levels)} ticks")
    assert expected <= set(counts)


def test_the_store_replays_exactly(story):
    outcome = command("replay", "--store", story.folder / "live-store")
    assert (outcome.status, outcome.out[:15]) == (0, "Replay is exact")


def test_volumes_add_up_the_recorded_trades(story):
    rows = command("volumes", "--store", story.folder / "live-store", "--format", "csv").rows
    total = sum(float(row["volume_usd"]) for row in rows if (row["asset"], row["exchange"]) == ("bitcoin", "kraken"))
    assert total == pytest.approx(66_000 * sum(tuple(each[:2]) == ("kraken", "BTC") for each in story.trades))


def test_what_run_cannot_start_from_is_refused_in_one_line(story, tmp_path):
    data = ["--data", story.folder / "market-data"]
    for options, cause in [
        (["--data", tmp_path], "has no daily.csv; `indexsmith fetch"),
        ([*data, "--venue", "nowhere"], "unknown exchange 'nowhere'"),
        ([*data, "--index", "CD21"], "CD21"),
    ]:
        outcome = command("run", "--store", tmp_path / "store", *options, environment=story.live.environment)
        assert (outcome.status, outcome.err.count("\n"), cause in outcome.err) == (2, 1, True), outcome.err


def test_too_short_a_history_is_explained(tmp_path):
    with trading() as live, (tmp_path / "log").open("w") as log:
        command("fetch", "--days", 20, "--out", tmp_path / "market-data", environment=live.environment)
        arguments = [sys.executable, "-m", "indexsmith", "run"]
        with subprocess.Popen(arguments, cwd=tmp_path, env=live.environment, stderr=log) as process:
            try:
                eventually(lambda: "CD20 has no members" in (tmp_path / "log").read_text(), "the warning", 60)
            finally:
                process.terminate()
    assert process.returncode == 0
