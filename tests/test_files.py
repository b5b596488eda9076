import csv
import gzip
import io
import json
import zipfile
from contextlib import suppress
from datetime import date

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.reader import ANY_LAYOUT, read_market_data
from indexsmith.ingest.files.table import read_table
from indexsmith.ingest.files.values import parse_time_ns
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.market_pb2 import MarketDay
from tests.support import ns

DAILY = """\
date,asset,price,market_cap,volume_usd
2024-03-04,bitcoin,65741.02,1290000000000,1250
2024-03-04,shiba,0.00002512,,7
2024-03-05,bitcoin,63000.125,1240000000000,0
"""
TRADES = """\
time,exchange,base,quote,price,quantity,trade_id
2024-03-04T16:00:01.25Z,kraken,BTC,USD,65741.02,0.021,9
2024-03-04T16:00:01.25Z,kraken,BTC,USD,65740,2,10
"""
ASSETS = """\
asset,effective_from,symbol,flags,ldacs,exchange_count,coinbase_custody
aave,,AAVE,governance;meme,1030402030,3,true
aave,2024-03-04,AAVE,,,,false
"""


def read(*paths, exchange=""):
    return read_market_data([read_table(path, ANY_LAYOUT) for path in paths], exchange)


def test_a_daily_file(write):
    assert read(write("f.csv", DAILY)).days[0] == MarketDay(
        date="2024-03-04",
        assets=["bitcoin", "shiba"],
        prices=[65741.02, 0.00002512],
        market_caps=[1.29e12, 0],
        supplies=[0, 0],
        volumes_usd=[1250, 7],
    )


def test_a_trades_file_keeps_the_exchanges_order_within_one_stamp(write):
    trades = read(write("f.csv", TRADES)).trades
    assert (trades.trade_ids, trades.prices, trades.quantities) == (["9", "10"], [65741.02, 65740], [0.021, 2])
    assert trades.times_ns == [ns("2024-03-04T16:00:01.250Z")] * 2


def test_an_assets_file_tells_an_empty_cell_from_an_absent_column(write):
    first, second = read(write("f.csv", ASSETS)).facts
    assert first == AssetFacts(
        asset="aave",
        symbol="AAVE",
        flags=["governance", "meme"],
        ldacs=["1030402030"],
        exchange_count=3,
        coinbase_custody=True,
    )
    assert (second.HasField("exchange_count"), second.exchange_count, second.HasField("us_access")) == (True, 0, False)


def cells(text):
    return list(csv.reader(io.StringIO(text)))


def delimited(rows, delimiter):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(rows)
    return out.getvalue()


def zipped(text):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("data.csv", text)
    return out.getvalue()


def typed(cell):
    for kind in (float, date.fromisoformat):
        with suppress(ValueError):
            return kind(cell)
    return cell or None


def spreadsheet(text):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in cells(text):
        book.active.append([typed(cell) for cell in row])
    book.save(out)
    return out.getvalue()


def parquet(text):
    frame = pd.read_csv(io.StringIO(text))
    for name in {"time", "date", "effective_from"} & set(frame):
        frame[name] = pd.to_datetime(frame[name])
    return frame.to_parquet()


def decimal_commas(text):
    rows = [[cell.replace(".", ",") if isinstance(typed(cell), float) else cell for cell in row] for row in cells(text)]
    return delimited(rows, ";")


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: delimited(cells(text), "\t").encode("utf-16"),
    "semicolons and decimal commas": decimal_commas,
    "a title and empty rows": lambda text: "Exported data\n\n" + text.replace("\n", "\r\n\r\n") + ",,,\n",
    "another header style": lambda text: text.partition("\n")[0].title().replace("_", " ") + text[text.index("\n") :],
    "rows reversed and repeated": lambda text: delimited([cells(text)[0], *cells(text)[:0:-1] * 2], ","),
    "full-width letters": lambda text: text.replace("b", "\uff42").replace("U", "\uff35"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": zipped,
    "xlsx": spreadsheet,
    "Parquet": parquet,
    "JSON Lines": lambda text: "\n".join(json.dumps(row) for row in csv.DictReader(io.StringIO(text))),
    "saved by a data frame": lambda text: pd.read_csv(io.StringIO(text)).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [DAILY, TRADES, ASSETS], ids=["daily", "trades", "assets"])
def test_a_file_saved_another_way_reads_the_same(write, text, form):
    assert read(write("other", FORMS[form](text))) == read(write("clean", text))


@pytest.mark.parametrize(
    "text",
    [
        "2025-01-01T00:00:00Z",
        "2025-01-01 00:00:00",
        "2025/1/1 00:00:00 UTC",
        "2024-12-31T19:00:00-05:00",
        "1735689600",
        "1735689600.000",
        "1735689600000",
        "1735689600000000",
        "1735689600000000000",
    ],
)
def test_spellings_of_one_time(text):
    assert parse_time_ns(text) == 1_735_689_600_000_000_000


def test_times_lose_no_digit():
    assert parse_time_ns("1735689600000000") - parse_time_ns("1735689599999") == 1_000_000
    assert parse_time_ns("2025-01-01T00:00:00.123456789Z") == 1_735_689_600_123_456_789
    assert parse_time_ns("1735689600.123456789") == 1_735_689_600_123_456_789


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (DAILY, "63000.125", "abc", "row 4: price 'abc' is not a number"),
        (DAILY, "63000.125", "NaN", "row 4: price 'NaN' is not a number"),
        (DAILY, "63000.125", "-1", "row 4: price '-1' is negative"),
        (DAILY, "63000.125", "1e99", "row 4: price '1e99' is out of range"),
        (DAILY, "63000.125", '"63000,125"', "row 4: price '63000,125' is not a number"),
        (DAILY, "63000.125", "63,000.125", "row 4: has 6 fields, but the header has 5"),
        (DAILY, ",1240000000000,0", "", "row 4: has 3 fields, but the header has 5"),
        (DAILY, "2024-03-05", "03/05/2024", "row 4: date '03/05/2024' is not a date such as 2025-01-31"),
        (DAILY, "2024-03-05", "2024-03-05T16:00", "row 4: date '2024-03-05T16:00' has a time of day"),
        (DAILY, "2024-03-05", "2024-03-04", "row 4: has other figures for 'bitcoin' on 2024-03-04 than .*row 2"),
        (DAILY, "shiba", "", "row 3: asset is empty"),
        (DAILY, "shiba", "shi\u200bba", "row 3: asset .* holds a control character"),
        (DAILY, "shiba", '"shiba', "row 3: a quoted field is malformed"),
        (DAILY, "price", "close", "row 1: as the header of the daily file, it lacks these columns: price"),
        (DAILY, "volume_usd", "volume_usd,Price", "row 2: has 5 fields"),
        (TRADES, "trade_id", "Price", "row 1: the column price is there twice"),
        (TRADES, ",2,10", ",0,10", "row 3: quantity '0' is not above zero"),
        (TRADES, ",2,10", ",2,9", "row 3: trade '9' has another price or quantity in .*row 2"),
        (TRADES, "USD,65740", "USD.,65740", "row 3: quote 'USD.' is not a currency code"),
        (TRADES, "2024-03-04T16:00:01.25Z", "1.70957E+12", "row 2: time '1.70957E.12' is not a time"),
        (TRADES, "exchange", "venue", "has no exchange column; name the exchange with --exchange"),
        (ASSETS, "meme", "memes", "row 2: flags 'governance;memes' is not a list"),
        (ASSETS, ",3,", ",2.5,", "row 2: exchange_count '2.5' is not a whole number"),
        (ASSETS, "2024-03-04", "", "row 3: has other facts for 'aave' from the same date than .*row 2"),
    ],
)
def test_a_fault_is_named_with_its_file_and_row(write, text, old, new, message):
    with pytest.raises(InputError, match=f"bad.csv: {message}"):
        read(write("bad.csv", text.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (DAILY.splitlines()[0], "has a header but no rows"),
        (DAILY.replace("shiba", "société").encode("cp1252"), "row 3: is not UTF-8 text"),
        (gzip.compress(DAILY.encode())[:-9], "cannot be unpacked"),
        (parquet(DAILY)[:-20], "cannot be read as Parquet"),
        ('{"asset": "a"}\n[1]', "row 2: is not a JSON object"),
        (
            "date;asset;price;supply;volume_usd\n2024-03-04;a;1.250;7;7",
            "row 2: price '1.250' could be a thousand times",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_an_unreadable_or_ambiguous_file(write, content, message):
    with pytest.raises(InputError, match=f"bad: {message}"):
        read(write("bad", content))


def test_thousands_separators(write):
    assert read(write("f.csv", DAILY.replace("63000.125", '"63,000.125"'))).days[1].prices == [63000.125]


def test_a_negative_volume_is_none_and_is_reported(write):
    data = read(write("f.csv", DAILY.replace(",7\n", ",-7\n")))
    assert data.days[0].volumes_usd == [1250, 0]
    assert data.warnings == ["f.csv: negative volume is read as none (1 found, the first in row 3)."]


def test_what_would_silently_change_an_index_is_reported(write):
    files = write("a.csv", "asset,flag\nBitcoin,\nshiba,meme\n"), write("d.csv", DAILY)
    warnings = " ".join(read(*files, write("t.csv", TRADES.replace("USD", "EUR"))).warnings)
    for part in ("columns not read: flag", "no flags column", "largest: bitcoin", "quoted in EUR count toward no rate"):
        assert part in warnings


VENUES = "date,asset,exchange,price,supply,volume_usd\n2024-03-04,a,Kraken,10,5,30\n2024-03-04,a,gemini,{},5,12\n"


def test_volume_by_exchange(write):
    (day,) = read(write("f.csv", VENUES.format(10))).days
    assert (day.assets, day.prices, day.supplies, day.volumes_usd) == (["a"], [10], [5], [42])
    assert (day.venues.exchanges, day.venues.volumes_usd) == (["gemini", "kraken"], [12, 30])


def test_exchanges_that_disagree_on_the_close_need_a_row_that_settles_it(write):
    with pytest.raises(InputError, match="put the asset's own figures in a row with no exchange"):
        read(write("f.csv", VENUES.format(11)))
    (day,) = read(write("f.csv", VENUES.format(11) + "2024-03-04,a,,10.5,5,999\n")).days
    assert (day.prices, day.volumes_usd) == ([10.5], [42])


def test_equal_rows_with_no_id_are_two_trades_but_a_file_given_twice_is_not_four(write):
    path = write("f.csv", "symbol,side,price,amount,timestamp\n" + "BTC-USD,buy,10,1,2024-03-04T16:00:00Z\n" * 2)
    trades = read(path, path, exchange="Coinbase").trades
    assert trades.prices == [10, 10]
    assert [(each.exchange, each.base, each.quote) for each in trades.markets] == [("coinbase", "BTC", "USD")]


@settings(max_examples=600)
@given(
    content=st.sampled_from(
        [FORMS[form](text) for form in FORMS if form != "xlsx" for text in (DAILY, TRADES, ASSETS)]
    ),
    place=st.floats(0, 1),
    cut=st.integers(0, 6),
    noise=st.binary(max_size=4) | st.text('",;\n\r-.e09 {}', max_size=4).map(str.encode),
)
def test_a_damaged_file_gives_rows_or_a_clear_error(write, content, place, cut, noise):
    content = content if isinstance(content, bytes) else content.encode()
    start = int(place * len(content))
    path = write("damaged", content[:start] + noise + content[start + cut :])
    try:
        outcome = read(path).row_count
    except InputError as error:
        outcome = str(error).startswith(f"{path}: ")
    assert outcome
