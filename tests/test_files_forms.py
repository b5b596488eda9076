"""Each of the four inputs as people and programs save it, and what is said when a file is ambiguous."""

import re
from datetime import date

import pytest

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.layouts import STRIKE
from indexsmith.ingest.files.options import FileOptions
from indexsmith.ingest.files.reader import ANY_LAYOUT, read_market_data
from indexsmith.ingest.files.strike import Strike, read_strikes
from indexsmith.ingest.files.table import read_table
from tests import test_files as plain
from tests.support import ns

STRIKES = "exchange,base,quote,trade_id,reason\nKraken,btc,USD,10,fat finger\ngemini,ETH,USD,9,busted\n"
SAMPLES = {
    "daily": plain.DAILY.replace("03-05", "03-15"),
    "trades": plain.TRADES.replace("03-04", "03-14"),
    "assets": plain.ASSETS.replace("03-04", "03-14"),
    "strike": STRIKES,
}


def read(path, **given):
    table = read_table(path, [STRIKE, *ANY_LAYOUT], FileOptions(**given))
    if table.layout is STRIKE:
        return read_strikes([table])
    data = read_market_data([table])
    return data.facts, data.days, data.trades


def dates_as(spelling):
    def respell(match):
        day = date.fromisoformat(match[1])
        return spelling.format(day) + (" " if match[2] else "")

    return lambda text: re.sub(r"(\d{4}-\d\d-\d\d)(T)?", respell, text)


def with_remarks(text):
    header, *rows = text.splitlines()
    return "\n".join([f"{header},Bemerkung", *(f"{row},geprüft €" for row in rows)])


FORMS = plain.FORMS | {
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "big-endian UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "a Windows code page": lambda text: with_remarks(text).encode("cp1252"),
    "thousands separators": lambda text: plain.decimal_commas(text).replace("65741", "65.741"),
    "a total": lambda text: text + "Total" + "," * text.partition("\n")[0].count(",") + "12\n",
    "two copies end to end": lambda text: text.encode("utf-8-sig") * 2,
    "day first": dates_as("{0:%d/%m/%Y}"),
    "month first": dates_as("{0.month}/{0.day}/{0.year}"),
    "dotted dates": dates_as("{0:%d.%m.%Y}"),
    "named months": dates_as("{0.day} {0:%b %Y}"),
    "compact dates": dates_as("{0:%Y%m%d}"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_a_file_saved_another_way_reads_the_same(write, kind, form):
    assert read(write("other", FORMS[form](SAMPLES[kind]))) == read(write("clean", SAMPLES[kind]))


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("5/13/2022 4:05:06 PM", "2022-05-13T16:05:06Z"),
        ("5/13/2022 12:05 AM", "2022-05-13T00:05Z"),
        ("13.05.2022 9:05:06,5", "2022-05-13T09:05:06.5Z"),
        ("May 13, 2022 12:05 PM", "2022-05-13T12:05Z"),
        ("Fri, 13 May 2022 16:05:06 GMT", "2022-05-13T16:05:06Z"),
        ("13-May-22 16:05:06+02:00", "2022-05-13T14:05:06Z"),
        ("05/05/2022 16:05", "2022-05-05T16:05Z"),
        ("1,735,689,600", "2025-01-01T00:00Z"),
    ],
)
def test_spellings_of_times(write, text, moment):
    path = write("t.csv", f"time;exchange;pair;price;quantity\n{text};x;A-USD;1;1")
    assert read(path)[2].times_ns == [ns(moment)]


def daily(*rows):
    return "\n".join(["date;asset;price;supply;volume_usd", *(f"{row};1;1" for row in rows)])


@pytest.mark.parametrize(
    ("content", "option", "settled", "expected"),
    [
        (daily("03/04/2024;a;1"), "--date-order", {"date_order": "dmy"}, ("2024-04-03", "a", 1)),
        (daily("03/04/2024;a;1"), "--date-order", {"date_order": "mdy"}, ("2024-03-04", "a", 1)),
        (daily("13/04/24;a;1"), "--date-order", {"date_order": "dmy"}, ("2024-04-13", "a", 1)),
        (daily("13/04/2024;a;1", "04/14/2024;a;1"), "--date-order", {"date_order": "mdy"}, ("2024-04-14", "a", 1)),
        (daily("2024-03-04;a;1.250"), "--decimal", {"decimal": "comma"}, ("2024-03-04", "a", 1250)),
        (daily("2024-03-04;a;1.250"), "--decimal", {"decimal": "point"}, ("2024-03-04", "a", 1.25)),
        (daily("2024-03-04;a;1,5", "2024-03-04;b;2.5"), "--decimal", {"decimal": "point"}, ("2024-03-04", "b", 2.5)),
        (daily("2024-03-04;щит;1").encode("cp1251"), "--encoding", {"encoding": "cp1251"}, ("2024-03-04", "щит", 1)),
    ],
)
def test_an_ambiguity_names_its_option_and_is_never_set_aside(write, content, option, settled, expected):
    path = write("d.csv", content)
    with pytest.raises(InputError, match=f"d.csv: row .*{option}"):
        read(path, reject_bad_rows=True)
    (day,) = read(path, reject_bad_rows=True, **settled)[1]
    assert (day.date, *day.assets, *day.prices) == expected


def test_a_strike_file(write):
    assert read(write("s.csv", STRIKES)) == [
        Strike("gemini", "ETH", "USD", "9", "busted"),
        Strike("kraken", "BTC", "USD", "10", "fat finger"),
    ]
    with pytest.raises(InputError, match=r"s\.csv: row 3: trade_id is empty"):
        read(write("s.csv", STRIKES.replace(",9,", ",,")))
    with pytest.raises(InputError, match=r"row 4: has another reason for trade '9' than .*row 3"):
        read(write("s.csv", STRIKES + "gemini,ETH,USD,9,other"))


def test_a_guess_at_the_code_page_of_remarks_is_reported(write):
    table, warnings = read_table(write("s.csv", STRIKES.replace("busted", "annulé").encode("cp1252")), [STRIKE]), []
    assert read_strikes([table], warnings)[0].reason == "annulé"
    assert warnings == ["s.csv: is not UTF-8, and is read as cp1252; --encoding names another code page."]


def test_import_refuses_a_strike_file(cli, write):
    outcome = cli("import", write("s.csv", STRIKES))
    assert (outcome.status, "s.csv: is a strike file" in outcome.err) == (2, True)


def test_a_total_is_reported_but_an_asset_of_that_name_is_read(write):
    data = plain.read(write("a.csv", "asset,flags,exchange_count\ntotal,,1\nTOTAL,meme,\nTotal,,1\n"))
    assert [row.asset for row in data.facts] == ["TOTAL", "total"]
    assert data.warnings == ["a.csv: row 4 is a total, and is not read."]
