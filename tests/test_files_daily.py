"""Volume by exchange, several daily files, and the data checks."""

import pytest

from indexsmith import api
from indexsmith.core.errors import InputError
from tests.support import dates, read_csv
from tests.test_files import read

DAILY = "date,asset,price,supply,volume_usd\n"
PARTS = "date,asset,exchange,quantity,open,close\n2024-03-04,a,x,10,2,4\n2024-03-04,a,y,1,{},5\n"


def test_volume_from_quantity_open_and_close(write):
    prices = write("p.csv", DAILY + "2024-03-04,a,4.5,100,999\n2024-03-04,b,1,100,7\n")
    (day,) = read(write("v.csv", PARTS.format(3)), prices).days
    # 10 * (2 + 4) / 2 and 1 * (3 + 5) / 2
    assert (day.venues.volumes_usd, day.volumes_usd, day.prices) == ([30, 4], [34, 7], [4.5, 1])
    with pytest.raises(InputError, match=r"v\.csv: row 3: open is empty"):
        read(write("v.csv", PARTS.format("")), prices)


def test_volumes_alone_make_no_day(write):
    volumes = write("v.csv", "date,asset,exchange,volume_usd\n2024-03-04,a,x,5\n2024-03-05,a,x,6\n")
    with pytest.raises(InputError, match="has only volumes"):
        read(volumes)
    data = read(volumes, write("p.csv", DAILY + "2024-03-04,a,1,1,1"))
    assert [(day.date, day.volumes_usd) for day in data.days] == [("2024-03-04", [5])]
    assert data.warnings == ["Volumes with no row of prices are left out: 1, the first for 'a' on 2024-03-05."]


def test_a_backtest_of_several_files_with_options_equals_that_of_one(cli, history, write, tmp_path):
    header, *rows = history[1].read_text().splitlines()
    first = write("first.csv", "\n".join([header.replace("price", "Last"), *rows[::2], "2025-01-01,a,oops,1,1"]))
    second = write("second.csv", "\n".join([header, *rows[1::2]]))
    assert cli("backtest", *history, "--index", "CD20", "--out", tmp_path / "one").status == 0
    options = ["--column", "price=Last", "--reject-bad-rows", "--index", "CD20", "--out", tmp_path / "two"]
    outcome = cli("backtest", "--daily", first, "--daily", second, *history[2:], *options)
    assert "Bad rows set aside: 1." in outcome.err
    levels = read_csv(tmp_path / "one/levels.csv")
    assert read_csv(tmp_path / "two/levels.csv") == levels
    options = api.FileOptions(columns={"price": "Last"}, reject_bad_rows=True)
    result = api.backtest([first, second], history[3], "CD20", options=options)
    assert result.levels["level"].to_pylist() == [float(row["level"]) for row in levels]


def test_the_data_checks(write):
    rows = []
    for n, day in enumerate(dates("2024-01-01", "2024-01-12")):
        figures = {
            "old": (5 + n / 10, 1000 if n < 6 else 100),
            "new": (5.01 + n / 10, 50 if n < 7 else 950),
            "unrelated": (6 + n / 10, 50 if n < 7 else 950),
            "growing": (9 + n, 100 * 1.4**n),
            "stuck": (3 if 2 <= n <= 8 else 4 + n, 10),
            "resting": (3 if 2 <= n <= 7 else 4 + n, 10),
            "dollar": (1, 10),
        }
        rows += [f"{day},{asset},{price},{supply},1" for asset, (price, supply) in figures.items()]
    data = read(write("d.csv", DAILY + "\n".join(rows)))
    assert [each[:3] for each in data.findings] == [
        ("overlapping-migration", "2024-01-07", "old with new"),
        ("stale-price", "2024-01-03", "stuck"),
        ("supply-jump", "2024-01-07", "old"),
        ("supply-jump", "2024-01-08", "new"),
        ("supply-jump", "2024-01-08", "unrelated"),
    ]
    assert data.findings[2].detail == "supply goes from 1000 to 100: -90%"
    assert len(data.warnings) == 3


def test_a_backtest_lists_the_findings_of_its_own_period(cli, history, write, tmp_path):
    last = history[1].read_text().splitlines()[-1][:10]
    before = dates("2024-01-01", last)[-2]
    extra = write("extra.csv", f"{DAILY}{before},z,1,10,1\n{last},z,1,30,1\n")
    line = ["backtest", *history, "--daily", extra, "--index", "CD20", "--out", tmp_path / "out"]
    assert f"Supply jumps in one day: 1, in z ({last})." in cli(*line).err
    assert [(row["check"], row["asset"]) for row in read_csv(tmp_path / "out/data_checks.csv")] == [
        ("supply-jump", "z")
    ]
    assert "Supply jumps" not in cli(*line, "--to", before).err
    assert not (tmp_path / "out/data_checks.csv").exists()
    assert api.backtest([history[1], extra], history[3], "CD20").data_checks["asset"].to_pylist() == ["z"]


def test_the_known_defects_of_the_real_data_are_found(real_data):
    data = read(real_data / "market/daily.parquet")
    found = {(each.check, each.date[:7], each.asset) for each in data.findings}
    assert found >= {
        ("supply-jump", "2021-09", "ethereum-classic"),
        ("supply-jump", "2022-09", "uniswap"),
        ("overlapping-migration", "2024-09", "matic-network with polygon-ecosystem-token"),
    }
    assert len(data.warnings) <= 5
    assert all(name in " ".join(data.warnings) for name in ("ethereum-classic", "uniswap", "matic-network"))
