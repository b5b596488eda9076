"""Writes what this version stores, for later versions to open: `python -m tests.released.write`.

Run it once when a stored format gets a new number, and never again for a released one.
"""

import tarfile
import tempfile
from bisect import bisect_left
from pathlib import Path

from indexsmith.core.times import SECOND_NS
from indexsmith.ingest.feed import MarketData
from indexsmith.ingest.simulation import TRADING_DAY, simulate
from indexsmith.ledger.recorder import Recorder
from indexsmith.ledger.store import FORMAT_VERSION, open_store
from indexsmith.methodology.calendar import close_ns
from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.runtime.in_process import run_in_process
from indexsmith.runtime.kafka.machine_worker import SNAPSHOT_FORMAT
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
    return MarketData(market.facts, market.days[-130:], market.trades.slice(start, end))


def anonymous(entry):
    entry.uid = entry.gid = entry.mtime = 0
    entry.uname = entry.gname = ""
    return entry


def main():
    feed = submissions(load_catalogue(), small_market(), shard_count=2)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with open_store(str(folder / "store")) as store:
            list(run_in_process(feed, Recorder(store)))
        network = Network().submit(*feed[:-SUBMISSIONS_AFTER_SNAPSHOTS]).settle()
        for inbox, host in network.hosts.items():
            (folder / f"{inbox.topic}.{inbox.number}.snapshot").write_bytes(host.snapshot())
        for number, submission in enumerate(feed[-SUBMISSIONS_AFTER_SNAPSHOTS:]):
            (folder / f"{number}.submission").write_bytes(submission.SerializeToString())
        name = f"store-{FORMAT_VERSION}-snapshots-{SNAPSHOT_FORMAT}.tar.xz"
        with tarfile.open(Path(__file__).with_name(name), "x:xz") as archive:
            archive.add(folder, ".", filter=anonymous)


if __name__ == "__main__":
    main()
