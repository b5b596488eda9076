"""All 35 indices on the real daily data: against published figures, and against a separate selection."""

from collections import defaultdict
from datetime import date

import pandas as pd
import pytest

from indexsmith.api import backtest
from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.methodology.schedule import reconstitution_on
from tests.selection_oracle import SECTORS, SelectionOracle
from tests.support import command
from tests.terms import TERMS

CATALOGUE = load_catalogue()
FIRST_DAY, LAST_DAY = "2017-07-31", "2025-07-18"


def files(real_data):
    return real_data / "market/daily.parquet", real_data / "market/assets.csv"


@pytest.fixture(scope="module")
def out(real_data, tmp_path_factory):
    folder, (daily, assets) = tmp_path_factory.mktemp("all"), files(real_data)
    outcome = command("backtest", "--daily", daily, "--assets", assets, "--index", "all", "--out", folder)
    assert outcome.status == 0, outcome.err
    return {name: pd.read_csv(folder / f"{name}.csv") for name in ("levels", "constituents")}


@pytest.fixture(scope="module")
def members(out):
    found = defaultdict(dict)
    for (symbol, effective), rows in out["constituents"].groupby(["index", "effective_date"]):
        found[symbol][effective] = set(rows["asset"])
    return found


@pytest.fixture(scope="module")
def oracle(real_data):
    return SelectionOracle(*files(real_data))


def levels_of(table, symbol):
    rows = table[table["index"] == symbol]
    return rows["level"].set_axis(rows["date"].astype(str))


def reference_date(symbol, effective):
    return str(reconstitution_on(CATALOGUE, symbol, date.fromisoformat(effective)).reference)


@pytest.mark.parametrize("symbol", TERMS)
def test_each_index_has_a_series_with_its_base_value(out, symbol):
    _, first, base, value = TERMS[symbol]
    levels = levels_of(out["levels"], symbol)
    # The first review that three months of this data can support is that of December 2017.
    assert levels.index[0] == (first if first >= FIRST_DAY else "2017-12-15")
    assert levels[base if base >= FIRST_DAY else "2017-12-15"] == value
    assert (levels.index[-1], (levels > 0).all()) == (LAST_DAY, True)


def test_the_broad_market_against_its_published_levels(real_data):
    published = pd.read_csv(real_data / "published/spcbdm-levels-2022.csv", index_col=0, parse_dates=True).iloc[:, 0]
    published = published[published.index.day_of_week < 5].rename(lambda day: str(day.date()))
    result = backtest(*files(real_data), "SPCBDM", start="2022-03-01", end="2022-06-30")
    ours = levels_of(result.levels.to_pandas(), "SPCBDM")[published.index]
    signed = ours * published.median() / ours.median() / published - 1
    gaps = signed.abs()
    print(f"correlation of one day's gap with the next: {signed.autocorr():.2f}")
    returns = [f"{each.iloc[-1] / each.iloc[0] - 1:.2%}" for each in (ours, published)]
    print(
        f"{len(gaps)} days: mean gap {gaps.mean():.2%}, largest {gaps.max():.2%} on {gaps.idxmax()}; returns {returns}"
    )
    assert gaps.mean() < 0.02


@pytest.mark.parametrize("symbol", SECTORS)
def test_a_separate_selection_gives_the_same_sector_members(members, oracle, symbol):
    incumbents, watchlist = set(), None
    for effective, ours in members[symbol].items():
        cmi = members["CMI"][max(day for day in members["CMI"] if day <= effective)]
        reference = reference_date(symbol, effective)
        incumbents, watchlist = oracle.sector(symbol, reference, effective, incumbents, watchlist, cmi)
        assert ours == incumbents, effective
    assert len(members[symbol]) >= 13


def test_a_separate_selection_gives_the_same_sp_members_and_size_classes(members, oracle):
    expected, sizes = defaultdict(set), {}
    tops = {"SPCC5U": 5, "SPCC5": 5, "SPCC10U": 10, "SPCC10": 10, "SPCC10S": 10, "SPCFI15": 15, "SPCDF15": 15}
    for effective in members["SPCBDM"]:
        reference = reference_date("SPCBDM", effective)
        broad = oracle.broad_market(reference, expected["SPCBDM"])
        sizes, subsets = oracle.size_classes(broad, reference, sizes), oracle.subsets(broad)
        everyone, large = set(broad.index), {asset for asset, (_, final) in sizes.items() if final == 2}
        mega = {"bitcoin", "ethereum"}
        expected |= {symbol: set(rows.index) for symbol, rows in subsets.items()}
        expected |= {"SPCBDM": everyone, "SPCBLC": large, "SPCBXL": everyone - large, "SPCBXM": everyone - mega}
        expected |= {"SPCMC": mega, "SPCLXM": large - mega}
        for symbol in (symbol for symbol in tops if effective >= TERMS[symbol][1]):
            market = {"SPCFI15": subsets["SPCFI"], "SPCDF15": subsets["SPCDEFI"]}.get(symbol, broad)
            expected[symbol] = oracle.top(market, tops[symbol], expected[symbol])
        for symbol in (symbol for symbol in expected if effective >= TERMS[symbol][1]):
            assert members[symbol][effective] == expected[symbol], (symbol, effective)
    assert (len(members["SPCBDM"]), len(expected)) == (31, 15)


def test_cutting_the_data_off_changes_nothing_earlier_but_the_scale_before_a_base_date(real_data, out):
    last = "2022-08-15"
    result = backtest(*files(real_data), [each for each in TERMS if TERMS[each][1] < last], end=last)
    shorter = result.constituents.to_pandas().astype({"effective_date": str})
    whole = out["constituents"].query("effective_date <= @last and index in @shorter['index']")
    assert sorted(shorter.itertuples(index=False)) == sorted(whole.itertuples(index=False))
    levels = result.levels.to_pandas()
    for symbol in TERMS:
        ratios = levels_of(levels, symbol) / levels_of(out["levels"], symbol)[:last]
        # Where the base date is cut off, the first day takes the base value.
        expected = 1 if TERMS[symbol][2] <= last else pytest.approx(ratios.iloc[0], rel=1e-13)
        assert all(ratio == expected for ratio in ratios), symbol


def test_with_polygons_migration_on_record_pol_inherits_the_seat_of_matic(real_data):
    migration = {"date": ["2024-09-13"], "action": ["migrate"], "ratio": [1]}
    migration |= {"asset": ["matic-network"], "new_asset": ["polygon-ecosystem-token"]}
    result = backtest(*files(real_data), "CD20", start="2022-10-04", end="2025-03-31", actions=migration)
    symbols = pd.read_csv(files(real_data)[1]).groupby("asset")["symbol"].last()
    rows = result.constituents.to_pandas()
    ours = set(symbols[rows["asset"][rows["effective_date"] == date(2025, 1, 31)]])
    theirs = set(pd.read_csv(real_data / "published/cd20-weights-2025-03-31.csv")["symbol"])
    print(f"{len(ours & theirs)} of 20; ours alone: {ours - theirs}; theirs alone: {theirs - ours}")
    assert "POL" in ours
