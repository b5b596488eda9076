"""Writes what this version stores, for later versions to open: `python -m tests.released.write`.

Run it when a stored format gets a new number. When the same formats come to hold new kinds of events,
give it a name for the archive. Never write a released archive again.
"""

import sys
import tarfile
import tempfile
from bisect import bisect_left
from pathlib import Path

from indexsmith.core import actions
from indexsmith.core.times import SECOND_NS
from indexsmith.ingest.feed import MarketData
from indexsmith.ingest.simulation import EXCHANGES, TRADING_DAY, simulate
from indexsmith.ledger.recorder import Recorder
from indexsmith.ledger.store import FORMAT_VERSION, open_store
from indexsmith.methodology.calendar import close_ns
from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.methodology.definition import Definition
from indexsmith.runtime.in_process import run_in_process
from indexsmith.runtime.kafka.machine_worker import SNAPSHOT_FORMAT
from indexsmith.v1.action_pb2 import Action
from indexsmith.v1.facts_pb2 import ExchangeFacts, MemberList
from indexsmith.v1.series_pb2 import SeriesInput
from tests.network import Network
from tests.support import submissions

# The snapshots are taken within the grace period of a reconstitution, when the most is in flight.
SUBMISSIONS_AFTER_SNAPSHOTS = 3


def small_market():
    market, close = simulate(), close_ns(TRADING_DAY)
    for day in market.days:
        for column in (day.assets, day.prices, day.market_caps, day.supplies, day.volumes_usd):
            del column[24:]
    start, end = (bisect_left(market.trades.times_ns, close + seconds * SECOND_NS) for seconds in (-60, 20))
    return MarketData(
        market.facts,
        market.days[-155:],
        market.trades.slice(start, end),
        exchanges=[
            ExchangeFacts(exchange=name, rating=rating)
            for name, rating in zip(EXCHANGES, ("AA", "A", "BB", "C"), strict=True)
        ],
        member_lists=[MemberList(index="CD80", effective_from="2026-01-30", assets=["sim-oak", "sim-pine"])],
        actions=[
            Action(kind=actions.EXCLUDE, date="2025-12-01", asset="sim-maple"),
            Action(kind=actions.RELAX, date="2025-12-01", index="CD20", rule="no-memecoins"),
            Action(kind=actions.MOVE, date="2026-01-05", index="DFX", new_date="2026-01-07"),
            Action(kind=actions.ADD, date="2026-01-12", index="CD5", asset="sim-oak", weight=0.1),
            Action(kind=actions.SUSPEND, date="2026-01-13", index="SPETH"),
            Action(kind=actions.RESUME, date="2026-01-15", index="SPETH"),
            Action(kind=actions.FORK, date="2026-01-20", asset="sim-elm", new_asset="sim-upas", ratio=0.1),
            Action(kind=actions.MIGRATE, date="2026-01-26", asset="sim-larch", new_asset="sim-teak", ratio=2),
            Action(
                kind=actions.REDENOMINATE,
                date="2026-01-30",
                asset="sim-hazel",
                ratio=1.01,
                time_ns=close - 30 * SECOND_NS,
            ),
            Action(kind=actions.DELETE, date="2026-01-30", asset="sim-ginkgo", price=0),
        ],
        inputs=[SeriesInput(name=name, date="2025-01-01", value=value) for name, value in (("S", 0.9), ("F", 0.91))],
    )


def one_series_of_each_kind():
    rules = [
        {"kind": "currency", "spot": "S"},
        {"kind": "currency-hedged", "spot": "S", "forward": "F"},
        {"kind": "decrement", "fee": 0.02},
        {"kind": "fair-value", "factors": "V"},
        {"kind": "leveraged", "factor": 2, "rate": 0.04},
        {"kind": "inverse", "factor": 1, "rate": 0.04},
        {"kind": "risk-control", "target": 0.1, "days": 5, "lag": 2, "rate": 0.04},
    ]
    base = {"date": "2026-01-15", "value": 100}
    versions = ([{"effective_from": "2026-01-01", "series": rule | {"of": "SPCC10S"}}] for rule in rules)
    return {f"S{n}": Definition(symbol=f"S{n}", name="", base=base, versions=each) for n, each in enumerate(versions)}


def anonymous(entry):
    entry.uid = entry.gid = entry.mtime = 0
    entry.uname = entry.gname = ""
    return entry


def main():
    feed = submissions(load_catalogue() | one_series_of_each_kind(), small_market(), shard_count=2)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with open_store(str(folder / "store")) as store:
            list(run_in_process(feed, Recorder(store)))
        network = Network().submit(*feed[:-SUBMISSIONS_AFTER_SNAPSHOTS]).settle()
        for inbox, host in network.hosts.items():
            (folder / f"{inbox.topic}.{inbox.number}.snapshot").write_bytes(host.snapshot())
        for number, submission in enumerate(feed[-SUBMISSIONS_AFTER_SNAPSHOTS:]):
            (folder / f"{number}.submission").write_bytes(submission.SerializeToString())
        name = "-".join([f"store-{FORMAT_VERSION}-snapshots-{SNAPSHOT_FORMAT}", *sys.argv[1:]]) + ".tar.xz"
        with tarfile.open(Path(__file__).with_name(name), "x:xz") as archive:
            archive.add(folder, ".", filter=anonymous)


if __name__ == "__main__":
    main()
