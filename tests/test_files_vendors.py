"""Vendors' own layouts, and the options that map any other."""

import io
import zipfile

import pytest

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.options import FileOptions
from indexsmith.ingest.files.pairs import parse_pair
from indexsmith.ingest.files.reader import ANY_LAYOUT, read_market_data
from indexsmith.ingest.files.table import read_table
from tests.support import ns

NEW_YEAR = ns("2025-01-01T00:00Z")
RATES = ("--method", "vwap-60m", "--at", "2025-01-01T00:30Z", "--format", "csv")


def read(*paths, exchange="", **given):
    options = FileOptions(**given)
    tables = [read_table(path, ANY_LAYOUT, options) for path in paths]
    return read_market_data(tables, exchange, options.assets_by_symbol)


def markets(data):
    return [(each.exchange, each.base, each.quote) for each in data.trades.markets]


def rows(data):
    return [
        (day.date, *row)
        for day in data.days
        for row in zip(day.assets, day.prices, day.market_caps, day.supplies, day.volumes_usd, strict=True)
    ]


KRAKEN = "1735689600,100.0,1.0\n1735689601,110.0,3.0\n"


def test_kraken_time_and_sales(write):
    data = read(write("XBTUSD.csv", KRAKEN))
    assert markets(data) == [("kraken", "BTC", "USD")]
    assert data.trades[2:5] == ([NEW_YEAR, NEW_YEAR + 10**9], [100, 110], [1, 3])
    assert read(write("saved/XBTUSD.csv", KRAKEN.replace(",", ";").replace(".", ",").encode("utf-16"))) == data


def test_krakens_symbols_hold_only_on_kraken(write):
    assert markets(read(write("XDGXBT.csv", KRAKEN))) == [("kraken", "DOGE", "BTC")]
    assert markets(read(write("XBTUSD.csv", KRAKEN), exchange="other")) == [("other", "XBT", "USD")]


def test_an_exchange_given_for_another_file_leaves_krakens_alone(write):
    plain = write("t.csv", "time,pair,price,quantity\n1735689600,BTC-USD,1,1\n")
    data = read(write("XBTUSD.csv", KRAKEN), plain, exchange="coinbase")
    assert markets(data) == [("coinbase", "BTC", "USD"), ("kraken", "BTC", "USD")]


def test_a_file_whose_name_gives_no_pair_needs_one(cli, write):
    path = write("my trades.csv", KRAKEN)
    assert "give --set pair=BTC-USD" in cli("rates", path, *RATES).err
    # (100 + 3 * 110) / 4
    assert [(row["asset"], row["rate"]) for row in cli("rates", path, *RATES, "--set", "pair=XBT/USD").rows] == [
        ("BTC", "107.5")
    ]


@pytest.mark.parametrize(
    ("text", "exchange", "pair"),
    [
        ("XBTUSD", "bitmex", "XBT USD"),
        ("XXBTZUSD", "kraken", "BTC USD"),
        ("USDTUSD", "kraken", "USDT USD"),
        ("MNTUSD", "kraken", "MNT USD"),
        ("BTCTUSD", "binance", "BTC TUSD"),
        ("BNBUSD", "binance", "BNB USD"),
        ("OPFDUSD", "binance", "OP FDUSD"),
        ("ethbtc", "gemini", "ETH BTC"),
    ],
)
def test_a_pair_with_no_separator(text, exchange, pair):
    assert parse_pair(text, exchange) == tuple(pair.split())


TARDIS = (
    "exchange,symbol,timestamp,local_timestamp,id,side,price,amount\nx,{},1735689600000001,1735689600900000,k,buy,8.5,2"
)


def test_tardis(write):
    data = read(write("t.csv", TARDIS.format("XBTUSD")))
    assert (markets(data), data.trades[2:]) == ([("x", "XBT", "USD")], ([NEW_YEAR + 1000], [8.5], [2], ["k"]))


def test_a_pair_that_splits_two_ways_is_not_guessed(write):
    path = write("t.csv", TARDIS.format("MNTUSD"))
    with pytest.raises(InputError, match=r"row 2: .* could be MNT-USD or MN-TUSD; choose, as in --set pair="):
        read(path, reject_bad_rows=True)
    assert markets(read(path, constants={"pair": "MNT-USD"})) == [("x", "MNT", "USD")]


BINANCE = {
    "trades": "7,100.5,2.0,201.0,1735689599999,True,True\n8,101.0,0.5,50.5,1735689600000000,False,True\n",
    "trades with a header": "id,price,qty,quote_qty,time,is_buyer_maker\n"
    "7,100.5,2.0,201.0,1735689599999,true\n8,101.0,0.5,50.5,1735689600000000,false\n",
    "aggTrades": "1,100.5,2.0,7,7,1735689599999,True,True\n2,101.0,0.5,8,9,1735689600000000,False,True\n",
    "aggTrades of futures": "1,100.5,2.0,7,7,1735689599999,true\n2,101.0,0.5,8,9,1735689600000000,false\n",
    "aggTrades with a header": "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker\n"
    "1,100.5,2.0,7,7,1735689599999,true\n2,101.0,0.5,8,9,1735689600000000,false\n",
}


@pytest.mark.parametrize("kind", BINANCE)
def test_binance_archives(write, kind):
    name, packed = f"BTCUSDC-{kind.split()[0]}-2025-01", io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(f"{name}.csv", BINANCE[kind])
    for path in (write(f"{name}.csv", BINANCE[kind]), write("download.zip", packed.getvalue())):
        data = read(path)
        assert markets(data) == [("binance", "BTC", "USDC")]
        assert data.trades[2:] == ([NEW_YEAR - 10**6, NEW_YEAR], [100.5, 101], [2, 0.5], ["7", "8"])


GECKO = "snapped_at,price,market_cap,total_volume\n2025-01-01 00:00:00 UTC,4.5,900.0,70.0\n"


def test_a_coingecko_row_closes_the_day_before(write):
    path = write("btc-usd-max.csv", GECKO)
    assert rows(read(path)) == [("2024-12-31", "btc", 4.5, 900, 0, 70)]
    assert rows(read(path, write("a.csv", "asset,symbol\nbitcoin,BTC")))[0][1] == "bitcoin"
    assert rows(read(path, constants={"asset": "other"}))[0][1] == "other"


def test_a_constant_can_be_for_one_file(write):
    data = read(write("a.csv", GECKO), write("b.csv", GECKO), constants={"a.csv:asset": "one", "asset": "two"})
    assert data.days[0].assets == ["one", "two"]


CMC_NAME = "Bitcoin Cash_1_1_2025-2_1_2025_historical_data_coinmarketcap.csv"
CMC = (
    "\ufefftimeOpen;timeClose;timeHigh;timeLow;name;open;high;low;close;volume;marketCap;circulatingSupply;timestamp\n"
    '"2025-01-01T00:00:00.000Z";"2025-01-01T23:59:59.999Z";"2025-01-01T08:00:00.000Z";"2025-01-01T09:00:00.000Z";'
    '"2781";4.1;4.9;4.0;4.5;70;900;200;"2025-01-01T23:59:59.999Z"\n'
)


def test_a_coinmarketcap_export(write):
    assert rows(read(write(CMC_NAME, CMC))) == [("2025-01-01", "bitcoin-cash", 4.5, 900, 200, 70)]
    older = write(CMC_NAME, CMC.replace("circulatingSupply;", "").replace(";200;", ";"))
    assert rows(read(older, write("a.csv", "asset,name\nbch,Bitcoin Cash"))) == [("2025-01-01", "bch", 4.5, 900, 0, 70)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("btc-eur-max.csv", GECKO, "currency 'eur' is not the US dollar"),
        ("btc-usd-max.csv", GECKO.replace("00:00:00", "09:12:00"), "row 2: date .* has a time of day"),
        ("export.csv", GECKO, "give --set asset=ID"),
        (CMC_NAME, CMC.replace("2781", "2790"), "currency '2790' is not the US dollar"),
        (CMC_NAME, CMC.replace("01T23", "07T23"), "is not on the day of its close"),
    ],
    ids=["euros", "part of a day", "no asset", "another currency", "weekly"],
)
def test_an_export_that_is_not_daily_dollars_of_a_known_asset(write, name, content, message):
    with pytest.raises(InputError, match=message):
        read(write(name, content))


SNAPSHOTS = """\
Rank,Name,Symbol,Market Cap,Price,Circulating Supply,Volume (24h),snapshot_date
1,Old Name,A,100,1,100,5,20240101
2,Strike,S,10,1,10,5,20240101
1,New Name,A,202,2,101,5,20240201
2,Starknet,S,700,1,700,5,20240201
"""


def test_snapshots_tell_a_new_name_from_a_new_asset_and_say_so(write):
    data = read(write("s.csv", SNAPSHOTS))
    assert [day.assets for day in data.days] == [["A", "S-strike"], ["A", "S-starknet"]]
    assert [each[:3] for each in data.findings] == [
        ("read-as-one-asset", "2024-02-01", "A"),
        ("read-as-two-assets", "2024-02-01", "S"),
    ]
    assert all("--symbol" in warning for warning in data.warnings)


def test_facts_and_options_settle_a_snapshots_symbols(write):
    path, facts = write("s.csv", SNAPSHOTS), write("a.csv", "asset,symbol,name\nstarknet,S,Starknet\nalpha,A,")
    assert [day.assets for day in read(path, facts).days] == [["S-strike", "alpha"], ["alpha", "starknet"]]
    data = read(path, symbols={"S": "s", "A:New Name": "new"})
    assert ([day.assets for day in data.days], data.warnings) == ([["A", "s"], ["new", "s"]], [])
    with pytest.raises(InputError, match="row 2: A is the symbol of x and y; choose with --symbol A=ASSET"):
        read(path, write("a.csv", "asset,symbol\nx,A\ny,A"))


def test_options_map_any_other_layout(cli, write):
    path = write("t.csv", "When,Price,Last,Size\n1735689600,1,100,1\n1735689601,1,110,3\n")
    options = ["--column", "time=When", "--set", "pair=ETH-USD", "--exchange", "x", "--symbol", "eth=ether"]
    (row,) = cli("rates", path, *RATES, *options, "--column", "price=Last").rows
    assert (row["asset"], row["rate"]) == ("ether", "107.5")
    assert "no file has a column 'Lats'" in cli("rates", path, *RATES, *options, "--column", "price=Lats").err
    assert "--set prise=1: no daily or trades file" in cli("rates", path, *RATES, *options, "--set", "prise=1").err


def test_naming_the_columns_of_a_file_with_no_header(cli, write):
    path = write("t.csv", "1,100,x,A/USD,1735689600\n3,110,x,A/USD,1735689601\n")
    assert cli("rates", path, *RATES, "--header", "quantity,price,exchange,pair,time").rows[0]["rate"] == "107.5"


@pytest.mark.parametrize(
    ("name", "market", "first"),
    [
        ("BCHEUR.csv", ("kraken", "BCH", "EUR"), (1672531436 * 10**9, 90.54, 1.1044842)),
        ("tardis-bitmex-xbtusd.csv", ("bitmex", "XBT", "USD"), (1583020803145 * 10**6, 8531.5, 2152)),
    ],
)
def test_real_trade_files(real_data, name, market, first):
    data = read(real_data / "trades" / name)
    assert (markets(data), tuple(column[0] for column in data.trades[2:5])) == ([market], first)


def test_a_real_coingecko_export_agrees_with_the_daily_file(real_data):
    import pandas as pd

    export = {day.date: day.prices[0] for day in read(real_data / "market/sui-usd-max.csv").days}
    daily = pd.read_parquet(real_data / "market/daily.parquet", filters=[("asset", "==", "sui")])
    closes = dict(zip(map(str, daily["date"]), daily["price"], strict=True))
    for day in ("2024-01-15", "2024-08-05", "2025-06-17"):
        assert export[day] == pytest.approx(closes[day], rel=1e-6)


def test_the_real_snapshots(real_data):
    data = read(real_data / "market/coinmarketcap-monthly-top200.csv")
    assert [len(day.assets) for day in data.days] == [200] * 70
    assets = {asset for day in data.days for asset in day.assets}
    assert {"BNB", "ONE-harmony", "ONE-bigone-token", "STRK-strike", "STRK-starknet"} <= assets
    assert {"BNB", "ONE", "STRK", "Nano"} <= {each.asset for each in data.findings}
