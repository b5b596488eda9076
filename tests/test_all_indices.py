"""Every index at once, on simulated markets that run through April 2026."""

import random
from datetime import date
from functools import cache
from itertools import pairwise

import pytest

from indexsmith.backtest.results import Results
from indexsmith.core.machine import kind_of
from indexsmith.core.times import SECOND_NS
from indexsmith.ingest.feed import MarketData
from indexsmith.ingest.simulation import simulate
from indexsmith.methodology.calendar import close_ns
from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.methodology.definition import Definition
from indexsmith.methodology.links import needed_for
from indexsmith.v1.action_pb2 import ACTION_KIND_DELETE, ACTION_KIND_EXCLUDE, ACTION_KIND_REDENOMINATE, Action
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.series_pb2 import SeriesInput
from tests.exact import ExactMarket
from tests.network import Network
from tests.support import Trade, columns, facts, market_day, monthly_index, ns, payloads, published, run, submissions
from tests.terms import MOVING, TERMS

CATALOGUE = load_catalogue()


def history(seed):
    """From October 2025 to May 2026, with one price in fifty missing."""
    market, chance = simulate(seed, date(2026, 5, 4)), random.Random(seed)
    for day in market.days[1:]:
        for position in range(2, len(day.assets)):
            day.prices[position] *= chance.random() > 0.02
    return MarketData(market.facts, market.days)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_levels_equal_the_divisor_formula_and_the_weighted_return_formula_in_exact_fractions(seed):
    data = history(seed)
    events = run(CATALOGUE, data)
    exact, results, worst = ExactMarket(data.days, payloads(events, "selection")), Results.gather(events, TERMS), 0
    for symbol, index in results.indices.items():
        expected = exact.by_divisor(symbol, TERMS[symbol][-1])
        assert expected == exact.by_weighted_return(symbol, TERMS[symbol][-1])
        days = [day for day in expected if not symbol.startswith("SP") or date.fromisoformat(day).weekday() < 5]
        holidays = ("2026-04-03", "2026-04-06", "2026-05-01") if symbol in ("SPBTCCC", "SPETHCC") else ()
        assert [level.date for level in index.settlements] == [day for day in days if day not in holidays]
        assert len(days) >= 30
        worst = max(worst, *(abs(level.value / expected[level.date] - 1) for level in index.settlements))
    print(f"{sum(len(each.settlements) for each in results.indices.values()):,} levels; worst error {worst:.1e}")
    assert worst < 1e-12
    for symbol in MOVING:
        assert [each.date for each in results.indices[symbol].rebalances] == ["2026-01-05", "2026-04-30"]


@pytest.mark.parametrize("day", ["2026-04-01", "2026-04-30"])
def test_the_five_cross_the_change_of_rates_and_of_rules_with_no_jump(day):
    events = run(
        {symbol: CATALOGUE[symbol] for symbol in needed_for(CATALOGUE, MOVING)}, simulate(7, date.fromisoformat(day))
    )
    rules = {each.index: each for each in payloads(events, "rules_in_force") if each.applies_from <= day}
    rates = published(events)[1]

    def level_at(change, units, divisor, method, time_ns):
        return (
            sum(getattr(each, units) * float(rates[time_ns, method, each.asset][1]) for each in change.changes)
            / divisor
        )

    for symbol, index in Results.gather(events, MOVING).indices.items():
        change, settlement = index.rebalances[-1], index.settlements[-1]
        old_method = "vwap-60m-close" if day == "2026-04-01" else "blended-settlement"
        before = level_at(change, "units_before", change.divisor_before, old_method, settlement.time_ns)
        after = level_at(change, "units_after", change.divisor_after, "blended-settlement", settlement.time_ns)
        assert (change.date, rules[symbol].spot_method) == (day, "blended")
        assert change.divisor_before != change.divisor_after
        assert [before, after] == pytest.approx([settlement.value] * 2, rel=1e-13)
        # From one tick to the next the simulation moves by about 0.02%, but an hour's average lags by more.
        step = max(abs(later.value / earlier.value - 1) for earlier, later in pairwise(index.spots))
        print(f"{symbol} on {day}: the largest step between ticks is {step:.3%}")
        assert step < 0.01
    assert rules["CPUS"].name == "CoinDesk Infrastructure Select Index"


def test_a_change_of_rates_keeps_the_level_of_its_close():
    old = monthly_index(pricing={"spot": "vwap-60m", "settlement": "vwap-60m-close"})["TOP"].model_dump()
    new = {
        "effective_from": "2024-02-01",
        "pricing": {"spot": "principal-market", "settlement": "principal-market-close"},
    }
    catalogue = {"TOP": Definition(**old | {"versions": [*old["versions"], new]})}
    close = ns("2024-02-01T21:00Z")
    trades = [Trade(close + seconds * SECOND_NS, price) for seconds, price in ((-9, 10), (-4, 14), (19, 21))]
    events = run(catalogue, MarketData(facts("A"), [market_day("2024-01-31", {"A": 10})], columns(trades)))
    # The average is 12 and the last trade 14. From there, 21 is a gain of a half.
    assert [level.text for level in payloads(events, "level")] == ["1000.00", "1000.00", *["1200.00"] * 5, "1800.00"]


SERIES = {
    "S": Definition(
        symbol="S",
        name="S",
        base={"date": "2020-01-01", "value": 100},
        versions=[{"effective_from": "2020-01-01", "series": {"kind": "currency", "of": "SPCC10S", "spot": "SGD"}}],
    )
}


def eventful(last="9999"):
    """With changes of facts, actions and inputs, of which only those up to a date are given."""
    data = history(4)
    changes = [
        AssetFacts(asset="sim-cedar", effective_from="2026-02-10", flags=["meme"]),
        AssetFacts(asset="sim-elm", known_from="2026-03-18", flags=["pegged"]),
    ]
    actions = [
        Action(kind=ACTION_KIND_DELETE, date="2026-01-27", asset="sim-damson", price=0),
        Action(kind=ACTION_KIND_REDENOMINATE, date="2026-03-16", asset="sim-birch", ratio=2),
        Action(kind=ACTION_KIND_DELETE, date="2026-03-20", asset="sim-hazel", index="SPCBDM"),
        Action(kind=ACTION_KIND_EXCLUDE, date="2026-04-10", asset="sim-ginkgo", index="CD20"),
    ]
    return MarketData(
        [*data.facts, *(row for row in changes if max(row.effective_from, row.known_from) <= last)],
        [day for day in data.days if day.date <= last],
        actions=[each for each in actions if each.date <= last],
        inputs=[SeriesInput(name="SGD", date=day.date, value=day.prices[0]) for day in data.days if day.date <= last],
    )


def output(events, last="9999"):
    """What was said up to a date, less the ids of events, which count the input too."""
    said = []
    for event in events:
        kind = kind_of(event)
        if kind in ("level", "selection", "composition", "rebalance", "size_classes", "notice"):
            payload = type(getattr(event, kind)).FromString(getattr(event, kind).SerializeToString())
            if kind == "rebalance":
                payload.instruction.id, payload.instruction.step = "", 0
            said += [payload] * (last == "9999" or event.occurred_at_ns <= close_ns(date.fromisoformat(last)))
    return said


@cache
def whole_run():
    return run(CATALOGUE | SERIES, eventful())


# On the dates of reviews, and a day before each action and change of facts.
CUTS = ["01-05", "01-26", "02-09", "02-28", "03-13", "03-15", "03-17", "03-19", "04-09", "04-29"]


@pytest.mark.parametrize("last", ["2025-12-22", *(f"2026-{day}" for day in CUTS)])
def test_cutting_the_input_off_changes_no_earlier_output(last):
    shorter = output(run(CATALOGUE | SERIES, eventful(last)))
    assert shorter == output(whole_run(), last)
    assert 0 < len(shorter) < len(output(whole_run()))


@pytest.mark.parametrize("symbol", ["DFX", "CMIS", "CD10CXB", "SPCC10S", "SPCLXM"])
def test_an_index_is_the_same_whatever_else_is_run(symbol):
    data, needed = eventful(), needed_for(CATALOGUE, [symbol])
    data.actions = [each for each in data.actions if each.index in ("", *needed)]
    alone, _ = published(run({each: CATALOGUE[each] for each in needed}, data))
    assert any(key.startswith(symbol) for key in alone)
    assert alone.items() < published(whole_run())[0].items()


@pytest.mark.parametrize("seed", [1, 2])
def test_races_and_crashes_change_no_bit_of_any_index(seed):
    chance = random.Random(seed)
    network = Network().submit(*submissions(CATALOGUE | SERIES, eventful()))

    def save_or_crash(inbox):
        if chance.random() < 0.02 and not network.hosts[inbox].machine.question:
            network.save(inbox)
            network.crash(inbox)

    network.settle(chance.choice, save_or_crash)
    assert published(network.events) == published(whole_run())
