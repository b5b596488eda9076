from datetime import date

import pytest

from indexsmith.methodology.calendar import federal_reserve_holidays, is_business_day
from indexsmith.methodology.catalogue import load_catalogue
from tests.terms import MOVING, STAYING, TERMS

# Table 3 of the methodology: the date, then the count, the two buffers and the two caps.
SMALL, MEDIUM, FULL = (5, 4, 6, 0.5, 0.25), (10, 8, 12, 0.4, 0.2), (20, 15, 25, 0.3, 0.2)
TABLE_3 = {
    **dict.fromkeys(["2017-12-29", "2018-04-03", "2018-07-03", "2018-10-02"], SMALL),
    **dict.fromkeys(["2019-01-03", "2019-04-02", "2019-07-02", "2019-10-02"], SMALL),
    **dict.fromkeys(["2020-01-03", "2020-04-02", "2020-07-02", "2020-10-02"], MEDIUM),
    **dict.fromkeys(["2021-01-05", "2021-04-02", "2021-07-02", "2021-10-04"], FULL),
    **dict.fromkeys(["2022-01-04", "2022-04-04", "2022-07-05"], FULL),
}


def schedule(cli, *years, symbol="CD20"):
    rows = [row for year in years for row in cli("schedule", symbol, "--year", year, "--format", "csv").rows]
    return [tuple(row.values())[1:] for row in rows]


def test_the_calendar_example_of_the_methodology(cli):
    assert cli("schedule", "CD20", "--year", 2025, "--format", "csv").out.splitlines()[:2] == [
        "index,reference_date,announcement_date,weighting_date,effective_date",
        "CD20,2024-12-31,2025-01-03,2025-01-24,2025-01-31",
    ]


@pytest.mark.parametrize("symbol", ["CD20", "CD20XB", "CD10", "CD10C", "CD10CXB", "CD5", "CD5E"])
def test_the_calendar_example_of_the_multi_asset_text(cli, symbol):
    assert schedule(cli, 2026, symbol=symbol)[0] == ("2025-12-30", "2026-01-02", "2026-01-23", "2026-01-30")


@pytest.mark.parametrize("symbol", [*MOVING, *STAYING])
def test_the_calendar_example_of_the_sector_text(cli, symbol):
    assert schedule(cli, 2023, symbol=symbol)[0] == ("2022-12-19", "2022-12-21", "2022-12-28", "2023-01-04")


def test_before_december_2022_the_sectors_locked_supplies_two_business_days_ahead(cli):
    # 20 June and 4 July are holidays.
    assert schedule(cli, 2022, symbol="SCPX")[2] == ("2022-06-16", "2022-06-21", "2022-06-30", "2022-07-05")


@pytest.mark.parametrize("symbol", MOVING)
def test_five_sectors_pass_over_early_april_2026_and_then_announce_three_weeks_ahead(cli, symbol):
    january, april, *_ = schedule(cli, 2026, symbol=symbol)
    assert (january[3], april) == ("2026-01-05", ("2026-03-31", "2026-04-09", "2026-04-23", "2026-04-30"))
    assert april[0] == schedule(cli, 2026)[1][0]


@pytest.mark.parametrize("symbol", STAYING)
def test_four_sectors_keep_the_second_business_day(cli, symbol):
    assert [row[3][5:] for row in schedule(cli, 2026, symbol=symbol)] == ["01-05", "04-02", "07-02", "10-02"]


@pytest.mark.parametrize("symbol", [symbol for symbol in TERMS if symbol.startswith("SP")])
def test_the_sp_dates_of_the_backward_data_tables_and_a_third_friday_that_is_a_holiday(cli, symbol):
    rows = schedule(cli, 2021, 2026, symbol=symbol)
    weighting = 1 if symbol in ("SPCC5", "SPCC10") else 0
    assert [rows[0], rows[3], rows[5]] == [
        (*dates[:2], dates[weighting], dates[2])
        for dates in (
            ("2021-02-28", "2021-03-12", "2021-03-19"),
            ("2021-11-30", "2021-12-10", "2021-12-17"),
            ("2026-05-31", "2026-06-12", "2026-06-19"),
        )
    ]


def test_the_19_dates_of_table_3(cli):
    *appendix, first_of_main_rules = schedule(cli, *range(2016, 2023))
    assert len(TABLE_3) == 19
    assert appendix == [(day,) * 4 for day in TABLE_3]
    assert first_of_main_rules == ("2022-09-16", "2022-09-20", "2022-09-27", "2022-10-04")


@pytest.mark.parametrize(("day", "expected"), TABLE_3.items())
def test_the_counts_buffers_and_caps_of_table_3(day, expected):
    version = load_catalogue()["CD20"].version_on(date.fromisoformat(day))
    buffer, caps = version.selection, version.weighting
    assert (buffer.count, buffer.upper, buffer.lower, caps.largest_cap, caps.cap) == expected


def test_no_reconstitution_in_early_january_2025(cli):
    assert [row[3] for row in schedule(cli, 2024, 2025)][3:6] == ["2024-10-02", "2025-01-31", "2025-04-30"]


def test_an_announcement_on_a_holiday_moves_forward(cli):
    # Four weeks before 29 January 2027 is New Year's Day.
    assert schedule(cli, 2027)[0] == ("2026-12-30", "2027-01-04", "2027-01-22", "2027-01-29")


def test_the_federal_reserve_holidays_of_a_year():
    # Juneteenth and Christmas fell on Sundays, and New Year's Day on a Saturday.
    days = [(1, 17), (2, 21), (5, 30), (6, 20), (7, 4), (9, 5), (10, 10), (11, 11), (11, 24), (12, 26)]
    weekdays = sorted(day for day in federal_reserve_holidays(2022) if day.weekday() < 5)
    assert weekdays == [date(2022, *day) for day in days]


@pytest.mark.parametrize("day", ["2021-04-02", "2021-12-31", "2020-06-19", "2024-12-24", "2025-01-09"])
def test_days_when_others_close_but_the_reserve_banks_do_not(day):
    assert is_business_day(date.fromisoformat(day))
