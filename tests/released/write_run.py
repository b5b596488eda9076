"""Writes a store as a crash of `run` leaves it, for later versions to resume: `python -m tests.released.write_run`."""

import sys
import tarfile
import tempfile
from pathlib import Path

from indexsmith.core.times import HOUR_NS
from indexsmith.ingest.feed import MarketData, start_submission
from indexsmith.ingest.simulation import TRADING_DAY
from indexsmith.ledger.recorder import Recorder
from indexsmith.ledger.store import open_store
from indexsmith.methodology.calendar import close_ns
from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.runtime.in_process import open_platform, run_in_process
from indexsmith.runtime.recovery import RECOVERY_FORMAT, Recovery
from indexsmith.runtime.standalone import ResumedRun
from indexsmith.v1.feed_pb2 import Candles, Coverage, Gap, MarketCoverage
from indexsmith.v1.market_pb2 import Market
from indexsmith.v1.submission_pb2 import Submission
from tests.released.write import anonymous, small_market
from tests.support import payloads


def feed():
    """The snapshot comes while one market is cold, with its candles waiting for a tick."""
    small, hour_ns = small_market(), close_ns(TRADING_DAY) - HOUR_NS
    data = list(MarketData(small.facts, small.days, small.trades).submissions())
    symbols = {row.symbol: row.asset for row in small.facts}
    market = Market()
    market.CopyFrom(small.trades.markets[0])
    market.asset = symbols[market.base]
    candles = Candles(starts_ns=[hour_ns], quantities=[1e6], values=[1e6])
    markets = [
        MarketCoverage(market=market, trades_from_ns=hour_ns),
        MarketCoverage(market=market, trades_from_ns=hour_ns - HOUR_NS, hours=candles, days=Candles()),
    ]
    feeds = Submission(coverage=Coverage(markets=markets), gaps=[Gap(market=market, from_ns=hour_ns, reason="lost")])
    return [start_submission("test", load_catalogue(), ["CD20"]), *data[:-6], feeds], data[-6:-3], data[-3:]


def main():
    saved, journalled, later = feed()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with open_store(str(folder / "store")) as store, open_platform(recorder := Recorder(store)) as platform:
            run = ResumedRun(platform, recorder, Recovery(folder / "store"), show=lambda _: None)
            run.take(saved)
            run.save()
            run.take(journalled)
        for number, submission in enumerate(later):
            (folder / f"{number}.submission").write_bytes(submission.SerializeToString())
        levels = payloads(list(run_in_process([*saved, *journalled, *later])), "level")
        (folder / "levels.txt").write_text("".join(f"{level.series} {level.text}\n" for level in levels))
        name = "-".join([f"run-{RECOVERY_FORMAT}", *sys.argv[1:]]) + ".tar.xz"
        with tarfile.open(Path(__file__).with_name(name), "x:xz") as archive:
            archive.add(folder, ".", filter=anonymous)


if __name__ == "__main__":
    main()
