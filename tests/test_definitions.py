import pytest

from indexsmith.core.errors import InputError
from indexsmith.methodology.catalogue import load_catalogue

CHILD = """\
symbol: KID
name: A child
base: {date: 2022-10-04, value: 100}
versions:
  - effective_from: 2022-04-04
    universe: {parent: CD20}
    weighting: {method: market-cap, largest_cap: 0.30, cap: 0.20}
"""


def test_a_child_follows_its_parents_dates(cli, write):
    folder = write("mine/kid.yaml", CHILD).parent

    def dates_of(symbol):
        rows = cli("schedule", symbol, "--year", 2025, "--definitions", folder, "--format", "csv").rows
        return [list(row.values())[1:] for row in rows]

    assert len(dates_of("KID")) == 4
    assert dates_of("KID") == dates_of("CD20")


def test_a_first_value_date_off_the_schedule_is_composed_that_day(cli):
    rows = cli("schedule", "CMI", "--year", 2017, "--format", "csv").rows
    assert [set(row.values()) for row in rows] == [{"CMI", "2017-12-29"}]
    # The review for 3 January would look at 18 December.
    assert cli("schedule", "CMI", "--year", 2018, "--format", "csv").rows[0]["effective_date"] == "2018-04-03"


def test_a_definition_replaces_the_built_in_one_of_its_symbol(write):
    folder = write("mine/x.yml", CHILD.replace("KID", "CD20").replace("parent: CD20", "parent: CMI")).parent
    assert load_catalogue(folder)["CD20"].name == "A child"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cap: 0.20", "cap: 20", "kid.yaml: line 7: versions.0.weighting.cap: Input should be less than or equal to 1"),
        ("universe", "univrse", "kid.yaml: line 6: versions.0.univrse: Extra inputs"),
        ("2022-04-04", "2022-04-31", "kid.yaml: line 5: versions.0.effective_from"),
        ("name: A child", "name: A\nname: B", "kid.yaml: line 3: name is given twice"),
        ("value: 100}", "value: 100", "kid.yaml: line 4"),
        ("value: 100", "value: .inf", "kid.yaml: line 3: base.value"),
        ("parent: CD20", "parent: NONE", "unknown index 'NONE', the parent of KID"),
        ("parent: CD20", "parent: KID", "cannot descend from itself: KID -> KID"),
        ("parent: CD20", "largest: 5", "needs its own schedule and pricing"),
        (", cap: 0.20", "", "largest_cap needs a cap"),
        ("KID", "KIDSETT", "cannot end in SETT"),
    ],
)
def test_a_mistake_is_named(write, old, new, message):
    with pytest.raises(InputError, match=message):
        load_catalogue(write("mine/kid.yaml", CHILD.replace(old, new)).parent)
