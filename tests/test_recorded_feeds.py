"""Each connector on frames that the real exchange sent, through each fault."""

import json
from functools import cache
from typing import NamedTuple

import pytest

from indexsmith.core.times import SECOND_NS
from tests.following import follow, without_times
from tests.stand_ins.exchanges import DROP, EXCHANGES, STALL, Kraken, Print
from tests.support import ns


class Capture(NamedTuple):
    frames: list
    # By the position of their frame, as read here and not by the connector.
    trades: dict
    # Trades from before the capture, which REST knows and no connector should pass on.
    earlier: tuple = ()


def recorded(folder, name):
    (path,) = folder.glob(f"{name}-*.txt")
    return [line.split(": ", 1)[1] for line in path.read_text().splitlines() if line[:1].isdigit()]


def coinbase(folder):
    def read(frame):
        pair, time_ns = frame["product_id"].replace("-", "/"), ns(frame["time"])
        return Print(pair, frame["trade_id"], time_ns, float(frame["price"]), float(frame["size"]))

    frames = recorded(folder, "coinbase")
    parsed = list(map(json.loads, frames))
    trades = {place: read(frame) for place, frame in enumerate(parsed) if frame["type"] == "match"}
    return Capture(frames, trades, tuple(read(frame) for frame in parsed if frame["type"] == "last_match"))


def bitstamp(folder):
    frames, trades = recorded(folder, "bitstamp"), {}
    for place, frame in enumerate(map(json.loads, frames)):
        if frame["event"] == "trade":
            name, data = frame["channel"].removeprefix("live_trades_").upper(), frame["data"]
            figures = float(data["price_str"]), float(data["amount_str"])
            trades[place] = Print(f"{name[:-3]}/{name[-3:]}", data["id"], int(data["microtimestamp"]) * 1000, *figures)
    return Capture(frames, trades)


def gemini(folder):
    frames, trades = recorded(folder, "gemini"), {}
    for place, frame in enumerate(map(json.loads, frames)):
        if frame["type"] == "trade":
            pair, figures = f"{frame['symbol'][:-3]}/{frame['symbol'][-3:]}", (frame["price"], frame["quantity"])
            trades[place] = Print(pair, frame["event_id"], frame["timestamp"] * 10**6, *map(float, figures))
    return Capture(frames, trades)


def kraken(folder):
    """Only one frame was recorded, so these are the REST page's last half hour, in that frame's form."""
    prints = kraken_page(folder)
    prints = [each for each in prints if each.time_ns > prints[-1].time_ns - 1800 * SECOND_NS]
    return Capture([json.dumps(Kraken([]).frame(each)) for each in prints], dict(enumerate(prints)))


def kraken_page(folder):
    rows = json.loads((folder / "kraken-rest-trades.json").read_text())["result"]["XBTUSDT"]
    return [Print("BTC/USDT", row[6], round(row[2] * 1e6) * 1000, float(row[0]), float(row[1])) for row in rows]


@cache
def capture_of(name, folder):
    return globals()[name](folder)


def scripts_for(fault, capture):
    """Each fault but the repeat costs the stream some trades."""
    frames, places = capture.frames, sorted(capture.trades)
    one, two, three, four = (places[len(places) * fifth // 5] for fifth in (1, 2, 3, 4))
    broken = frames[four][: len(frames[four]) // 2]
    return {
        "none": [frames],
        "drop": [[*frames[:one], DROP], frames[three:]],
        "stall": [[*frames[:one], STALL], frames[three:]],
        "repeat": [[*frames[:three], *frames[one:four], DROP], frames[two:]],
        "429": [[*frames[:one], DROP], frames[three:]],
        "malformed": [[*frames[:four], broken, *frames[four + 1 :]]],
        "all": [
            [*frames[:one], DROP],
            [*frames[one + 1 : two], STALL],
            [*frames[two + 1 : three], *frames[:one], *frames[three:four], broken, *frames[four + 1 :]],
        ],
    }[fault]


@pytest.mark.parametrize("fault", ["none", "drop", "stall", "repeat", "429", "malformed", "all"])
@pytest.mark.parametrize("name", EXCHANGES)
def test_each_trade_arrives_exactly_once(real_data, name, fault):
    capture = capture_of(name, real_data / "feeds")
    trades, book = list(capture.trades.values()), sorted([*capture.earlier, *capture.trades.values()])
    exchange = EXCHANGES[name](sorted({each.pair for each in book}), book, scripts_for(fault, capture))
    exchange.page_size = 7
    history = {"kraken": "Trades", "bitstamp": "transactions"}.get(name, "trades")
    if fault in ("429", "all"):
        exchange.refuse(history, times=2)

    # The clock stands at the first trade, as the frames take no time to play.
    found = follow(exchange, now_ns=min(each.time_ns for each in trades))

    assert without_times(found.trades) == without_times(trades)
    assert found.gaps == []
    if fault == "none":
        assert sorted(found.trades) == sorted(trades)
        assert exchange.asked(history) == []


def test_the_captures_hold_the_trades_that_they_are_known_to(real_data):
    counts = {name: len(capture_of(name, real_data / "feeds").trades) for name in ("coinbase", "bitstamp", "gemini")}
    assert counts == {"coinbase": 97, "bitstamp": 10, "gemini": 16}


def test_krakens_recorded_frame(real_data):
    exchange = Kraken(["BTC/USD"], scripts=[[(real_data / "feeds/kraken-v2-trade.json").read_text()]])
    assert follow(exchange, now_ns=ns("2023-10-06T17:36Z")).trades == [
        Print("BTC/USD", 10218208, ns("2023-10-06T17:35:55.440295Z"), 105944.2, 0.00027625),
        Print("BTC/USD", 10218209, ns("2023-10-06T17:35:56.123456Z"), 105910.5, 0.0001246),
    ]


def test_krakens_recorded_page_fills_a_gap(real_data):
    page, reply = kraken_page(real_data / "feeds"), (real_data / "feeds/kraken-rest-trades.json").read_text()
    exchange = Kraken(["BTC/USDT"], scripts=[[page[0], page[-1]]])
    exchange.refuse("Trades", status=200, text=reply)
    found = follow(exchange, now_ns=page[0].time_ns)
    assert len(found.trades) == 1000
    assert sorted(found.trades) == page
