"""The Python API, and the files and the report that it shares with the command."""

import re
from datetime import date

import pandas as pd
import pyarrow as pa
import pytest

from indexsmith.api import InputError, backtest
from tests.browser import chromium, opened
from tests.support import dates, example, monthly_index, read_csv

TOP = monthly_index()["TOP"].model_dump(mode="json")
TWICE = {
    "symbol": "TWICE",
    "name": "Twice <b>TOP</b>",
    "base": TOP["base"],
    "versions": [
        {"effective_from": "2024-01-31", "series": {"kind": "leveraged", "of": "TOP", "factor": 2, "rate": 0}}
    ],
}
# It would end the report's script, were it not escaped.
ODD = "</script>c"


@pytest.fixture
def frames():
    """TOP goes from 1,000 to 1,200, down to 900, and swaps B for the third asset on 29 February."""
    rows = []
    for day in dates("2024-01-31", "2024-03-05"):
        price = 6 if day < date(2024, 2, 10) else 8 if day < date(2024, 2, 20) else 5
        prices = {"a": price, "b": 4, ODD: 1 if day < date(2024, 2, 25) else 15}
        rows += [(pd.Timestamp(day), asset, each, 100, 1) for asset, each in prices.items()]
    daily = pd.DataFrame(rows, columns=["date", "asset", "price", "supply", "volume_usd"])
    return daily, pd.DataFrame({"asset": ["a", "b", ODD], "flags": [None, None, "gas"]})


def test_frames_arrow_tables_dicts_and_files_give_the_same(frames, tmp_path):
    daily, assets = frames
    result = backtest(daily, assets, "top", definitions=TOP)
    assert result.levels.schema == pa.schema(
        {"index": pa.string(), "date": pa.date32(), "level": pa.float64(), "divisor": pa.float64()}
    )
    assert sorted(set(result.levels["level"].to_pylist())) == pytest.approx([900, 1000, 1200])
    daily.to_parquet(tmp_path / "daily.parquet")
    for sources in (
        (pa.table(daily), pa.table(assets)),
        (daily.set_index(["date", "asset"]), {"asset": ["a", "b", ODD]}),
        (daily.sample(frac=1, random_state=1).astype({"asset": "category"}), assets),
        (tmp_path / "daily.parquet", assets),
    ):
        assert backtest(*sources, ["TOP"], definitions=[TOP]).levels == result.levels


def test_the_tables_are_the_files(frames, tmp_path):
    actions = {"date": ["2024-03-03"], "action": ["delete"], "asset": ["a"], "reason": ["Hacked"]}
    result = backtest(*frames, ["TOP", "TWICE"], definitions=[TOP, TWICE], actions=actions, end=date(2024, 3, 4))
    result.write(tmp_path)
    for name in ("levels", "constituents", "decisions", "changes", "flags"):
        table = getattr(result, name).to_pylist()
        assert read_csv(tmp_path / f"{name}.csv") == [
            {key: "" if cell is None else str(cell) for key, cell in row.items()} for row in table
        ]
    # From 5/9 and 4/9 to 1/4 and 3/4, and then the quarter is sold.
    changes = [
        (str(row["date"])[5:], row["cause"], row["turnover"], row["reason"]) for row in result.changes.to_pylist()
    ]
    assert changes == [
        ("01-31", "reconstitution", 0, ""),
        ("02-29", "reconstitution", 0.75, ""),
        ("03-03", "delete", 0.25, "Hacked"),
    ]
    assert result.constituents.to_pylist()[-1] == {
        "index": "TOP",
        "effective_date": date(2024, 3, 3),
        "asset": ODD,
        "weight": 1,
        "supply": 100,
        "adjustment_factor": 1,
    }
    assert result.levels.to_pylist()[-1] == {
        "index": "TWICE",
        "date": date(2024, 3, 4),
        "level": pytest.approx(700),
        "divisor": None,
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"definitions": [TOP, TOP]}, "definitions: TOP is defined 2 times"),
        ({"daily": 5}, "daily: is not a path, a data frame or an Arrow table"),
        (
            {"daily": {"date": ["2024-01-01"]}},
            "daily: row 1: as the header of the daily file, it lacks these columns: asset",
        ),
        ({"assets": {"asset": ["a", "b"], "flags": ["", "memes"]}}, "assets: row 2: flags 'memes' is not a list"),
        ({"index": "TIP"}, "unknown index 'TIP'"),
        ({"start": "May"}, "start 'May' is not a date"),
        ({"definitions": TOP | {"decimals": -1}}, "definitions: decimals: Input should be greater"),
        (
            {
                "actions": {
                    "date": ["2024-02-05"],
                    "action": ["fork"],
                    "asset": ["a"],
                    "new_asset": ["b"],
                    "time": ["2024-02-05T21:00Z"],
                }
            },
            "'fork' of 2024-02-05 falls at a close",
        ),
    ],
)
def test_bad_input_raises_one_kind_of_error(frames, arguments, message):
    with pytest.raises(InputError, match=message):
        backtest(**{"daily": frames[0], "assets": frames[1], "index": "TOP", "definitions": TOP} | arguments)


def test_the_example_in_the_docs(history, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(history[1].parent)
    exec(example("backtests.md", "python"), {})
    assert re.search(r"2026-01-29 +\d+\.\d+ +\d+\.\d+", capsys.readouterr().out)
    assert (tmp_path / "results" / "report.html").exists()


def rendered(path, fragment):
    """The page once its scripts have run in a real browser, which can reach no host."""
    with chromium() as browser, opened(browser, f"{path.as_uri()}#{fragment}") as tab:
        tab.wait_for_selector("#turnover .point", state="attached")
        page = tab.content()
    return page[page.index("<main>") : page.index("</main>")]


def test_the_report_draws_its_charts_in_a_browser(frames, tmp_path):
    backtest(*frames, ["TWICE", "TOP"], definitions=[TOP, TWICE]).write(tmp_path / "out")
    page = rendered(tmp_path / "out" / "report.html", "TOP")
    levels, drawdown, weights, turnover = re.split(r'<div id="(?:levels|drawdown|weights|turnover)"', page)[1:]
    assert (levels.count('class="js-line"'), drawdown.count('class="js-line"')) == (1, 1)
    assert re.findall(r'class="legendtext"[^>]*>([^<]*)<', weights) == ["a", "b", "&lt;/script&gt;c"]
    assert turnover.count('<g class="point">') == 1

    summary = re.findall(r"<td>([^<]*)</td>", page[page.index('<tr data-index="TOP" class="chosen">') :])
    assert summary[:7] == ["2024-01-31", "2024-03-05", "900.00", "\N{MINUS SIGN}10.0%", "", "", "\N{MINUS SIGN}25.0%"]
    assert "stands for that date's 16:00 New York close" in page
    assert "Twice &lt;b&gt;TOP&lt;/b&gt;" in page


def test_the_reports_yearly_figures(tmp_path):
    # Over four years it doubles four times, on days that are 365 apart, and nothing else moves.
    days = dates("2024-01-31", "2028-01-31")
    daily = {"date": days, "price": [2 ** (number // 365) for number in range(len(days))]}
    daily |= {"asset": ["a"] * len(days), "supply": [1] * len(days), "volume_usd": [1] * len(days)}
    backtest(daily, {"asset": ["a"]}, "TOP", definitions=TOP).write(tmp_path)
    summary = re.findall(r"<td>([^<]*)</td>", (tmp_path / "report.html").read_text(encoding="utf-8"))
    # One log return of ln 2 a year is a volatility of 69.3%, less a little for the mean.
    assert summary[2:8] == ["16000.00", "1,500.0%", "100.0%", "69.3%", "0.0%", "0.0%"]
