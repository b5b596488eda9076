"""The exchanges, members, actions and inputs files."""

import pytest

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.reader import ANY_LAYOUT, read_market_data
from indexsmith.ingest.files.table import read_table
from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.v1.action_pb2 import ACTION_KIND_DELETE, ACTION_KIND_FORK, Action
from indexsmith.v1.facts_pb2 import ExchangeFacts, MemberList
from indexsmith.v1.series_pb2 import SeriesInput
from tests.support import example, ns


@pytest.fixture
def read(write):
    def read_files(*contents):
        tables = [read_table(write(f"{number}.csv", each), ANY_LAYOUT) for number, each in enumerate(contents)]
        return read_market_data(tables, catalogue=load_catalogue())

    return read_files


def test_each_kind_is_known_by_its_header(read):
    data = read(
        "Exchange;Rating;Score\nKraken;bb;1,5\nx;;\n",
        "index,effective_date,asset\ncmi,2024-01-03,b\nCMI,2024-01-03,a\nCMI,2024-01-03,a\n",
        "date,action,asset,price,new_asset,time\n2024-02-02,Delete,a,,,\n2024-02-02,delete,b,0,,\n"
        "2024-02-01,fork,a,,n,2024-02-01T09:00-05:00\n",
        "date,input,value\n2024-01-02,estr,\N{MINUS SIGN}0.005\n",
        "asset,known_from,exchanges,flags\na,2024-01-01,Kraken;X;x,\nb,,,\n",
    )
    assert data.exchanges == [
        ExchangeFacts(exchange="kraken", rating="BB", score=1.5),
        ExchangeFacts(exchange="x", rating=""),
    ]
    assert data.member_lists == [MemberList(index="CMI", effective_from="2024-01-03", assets=["a", "b"])]
    assert data.actions == [
        Action(kind=ACTION_KIND_FORK, date="2024-02-01", asset="a", new_asset="n", time_ns=ns("2024-02-01T14:00Z")),
        Action(kind=ACTION_KIND_DELETE, date="2024-02-02", asset="a"),
        Action(kind=ACTION_KIND_DELETE, date="2024-02-02", asset="b", price=0),
    ]
    assert data.inputs == [SeriesInput(name="ESTR", date="2024-01-02", value=-0.005)]
    assert [(row.known_from, row.exchanges, row.exchange_count) for row in data.facts] == [
        ("2024-01-01", ["kraken", "x"], 2),
        ("", [], 0),
    ]
    assert data.warnings == []


def test_an_assets_file_with_a_data_frames_index_is_still_one(read):
    assert len(read("index,asset,effective_from,flags\n0,a,2024-01-01,\n").facts) == 1


def test_the_examples_in_the_docs(read):
    data = read(
        *(example(page, "csv") for page in ("actions.md", "series.md")),
        *example("classification.md", "csv", every=True),
    )
    assert all((data.actions, data.inputs, data.exchanges, data.member_lists, data.facts))


def test_names_that_match_nothing_are_warned_of(read):
    daily = "date,asset,price,supply,volume_usd,exchange\n2024-01-01,a,1,1,1,krakn\n"
    assert read(daily, "exchange\nkraken\n", "date,action,asset\n2024-01-01,delete,A\n").warnings == [
        "The exchanges file lacks these, so they do not count: krakn.",
        "Actions or inputs name these, which have no daily rows: A.",
    ]


ACTIONS = "date,action,index,asset,new_asset,ratio,weight,time\n2025-01-31,"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("exchange,rating\nx,BBB\n", "row 2: rating 'BBB' is not one of: AA A BB"),
        ("exchange,score\nx,-1\n", "row 2: score '-1' is negative"),
        ("exchange,excluded\nx,yes\nX,no\n", "row 3: has other facts for 'x' from the same date than .*row 2"),
        ("index,effective_date,asset\nCMJ,2024-01-03,a\n", "row 2: index 'CMJ' is not an index of the catalogue"),
        ("index,effective_date,asset\nCMI,,a\n", "row 2: effective_date is empty"),
        ("date,input,value\n2024-01-02,EUR,\n", "row 2: value is empty"),
        ("date,input,value\n2024-01-02,SOFR,5.3%\n", "row 2: value '5.3%' is not a number"),
        ("date,input,value\n2024-01-02,EUR,1\n2024-01-02,eur,2\n", "row 3: has another value of 'EUR' on 2024-01-02"),
        ("date,action,asset,prize\n2024-01-02,delete,a,0\n", "row 1: an actions file has no column 'prize'"),
        (
            "date,action,asset,price\n2024-01-02,delete,a,0\n2024-01-02,delete,a,\n",
            "row 3: gives this action other terms",
        ),
        (ACTIONS + "remove,,a,,,,", "row 2: action 'remove' is not one of: delete add"),
        (ACTIONS + "delete,,,,,,", "row 2: 'delete' needs asset"),
        (ACTIONS + "delete,,a,,2,,", "row 2: 'delete' takes no ratio"),
        (ACTIONS + "delete,,a,,,,2025-01-31T10:00Z", "row 2: 'delete' takes no time"),
        (ACTIONS + "delete,CD21,a,,,,", "row 2: 'delete' names an unknown index, CD21"),
        (ACTIONS + "add,CD20,a,,,,", "row 2: 'add' needs either supply or weight"),
        (ACTIONS + "add,CD20,a,,,5,", "row 2: 'add' needs a weight below 1"),
        (ACTIONS + "migrate,,a,a,1,,", "row 2: 'migrate' needs a new_asset other than its asset"),
        (ACTIONS + "redenominate,,a,,0,,", "row 2: 'redenominate' needs ratio"),
        (ACTIONS + "suspend,CD20,,,,,2025-01-31T20:00-05:00", "row 2: 'suspend' has a time outside its date, in UTC"),
    ],
)
def test_a_fault_is_named_with_its_row(read, content, message):
    with pytest.raises(InputError, match=f"0.csv: {message}"):
        read(content)
