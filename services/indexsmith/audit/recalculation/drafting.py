"""Finds what corrected files change in the record. A row that the record already has is no correction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from indexsmith.audit.recalculation.amendment import Amendment
from indexsmith.audit.recalculation.rows import daily_rows, fact_key, market_day, merged
from indexsmith.audit.recalculation.trade_drafting import refuse_renamed_trades, trade_corrections
from indexsmith.audit.record import InEffect, Record
from indexsmith.core import streams
from indexsmith.core.errors import InputError
from indexsmith.core.facts import FactBook, Row
from indexsmith.core.markets import NEW_YORK
from indexsmith.core.notices import listed
from indexsmith.core.times import utc_date
from indexsmith.ingest.feed import MarketData
from indexsmith.ingest.files.strike import Strike
from indexsmith.methodology.definition import Definition, parse_definition
from indexsmith.methodology.links import check_links, check_siblings
from indexsmith.methodology.market_holidays import holidays_for
from indexsmith.methodology.policies import policy_of
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.market_pb2 import MarketDay
from indexsmith.v1.restatement_pb2 import Corrections, IndexPolicy, Restatement
from indexsmith.v1.run_pb2 import IndexDefined


@dataclass
class Corrected:
    """What the files hold."""

    data: MarketData = field(default_factory=MarketData)
    strikes: Sequence[Strike] = ()
    definitions: Mapping[str, Definition] = field(default_factory=dict)


def policies_of(record: Record) -> list[IndexPolicy]:
    catalogue = record.catalogue
    return [IndexPolicy(index=each, policy=policy_of(catalogue, each).model_dump_json()) for each in catalogue]


def refuse_other_policies(record: Record, restatement: Restatement) -> None:
    """A restatement carries its policies, so one with milder ones would depart from policy and not say so."""
    signed = {each.index: each.policy for each in restatement.policies}
    if other := [each.index for each in policies_of(record) if signed.get(each.index) != each.policy]:
        raise InputError(f"the restatement was not judged by the present policy of {listed(other)}; recalculate")


class Drafting:
    def __init__(self, record: Record, earlier: Sequence[InEffect]) -> None:
        self._record, self._earlier = record, earlier
        self._standing = Amendment(record, merged([each.restatement.corrections for each in earlier]))
        self._facts = [self._standing.of(each) for each in record.from_ingest("facts_recorded")]
        self._touched: list[int] = []
        self.warnings: list[str] = []

    @property
    def fact_rows(self) -> list[AssetFacts]:
        """As earlier restatements left them."""
        return list({fact_key(row): row for each in self._facts for row in each.facts_recorded.rows}.values())

    def restatement(self, corrected: Corrected, cause: str, discovered_ns: int) -> Restatement:
        return Restatement(
            number=len(self._earlier) + 1,
            corrections=self._corrections(corrected),
            cause=cause,
            discovered_ns=discovered_ns,
            policies=policies_of(self._record),
        )

    def _corrections(self, corrected: Corrected) -> Corrections:
        data, record = corrected.data, self._record
        corrections = Corrections(
            days=self._days(data.days),
            facts=self._fact_rows(data.facts, "rows"),
            exchanges=self._fact_rows(data.exchanges, "exchanges"),
            member_lists=self._fact_rows(
                [each for each in data.member_lists if self._is_run(each.index)], "member_lists"
            ),
            definitions=self._definitions(corrected.definitions),
        )
        book = _book([Amendment(record, corrections).of(each) for each in self._facts])
        if corrections.facts:
            refuse_renamed_trades(record, _book(self._facts), book)
        trades, first = trade_corrections(record, data.trades, corrected.strikes, self._standing.corrections, book)
        corrections.trades.extend(trades)
        if added := sum(not each.HasField("standing") for each in trades):
            self.warnings.append(f"Trades that the record lacks, and that count as missed: {added:,}.")
        touched = [*self._touched, *first] or [each.resumption.sequence + 1 for each in self._earlier[-1:]]
        if touched:
            corrections.first_sequence = min(touched)
            before = f"stream = '{streams.INGEST}' AND sequence <= {min(touched)}"
            corrections.first_recorded_at_ns = next(record.reader.where(before, "sequence DESC LIMIT 1")).recorded_at_ns
        return corrections

    def _is_run(self, symbol: str) -> bool:
        if symbol not in self._record.catalogue:
            self.warnings.append(f"The run has no index {symbol}, so what you gave for it is left out.")
        return symbol in self._record.catalogue

    def _days(self, given: Sequence[MarketDay]) -> list[MarketDay]:
        wanted = {day.date: day for day in given}
        if not wanted:
            return []
        # A day's event is stamped with its close, or with its end.
        span = f"toDate(occurred_at - INTERVAL 1 SECOND) BETWEEN '{min(wanted)}' AND '{max(wanted)}'"
        changed: dict[str, set[str]] = {}
        new_assets = set()
        for event in self._record.reader.where(f"stream = '{streams.INGEST}' AND kind = 'market_day' AND {span}"):
            if day := wanted.get(event.market_day.date):
                recorded, rows = daily_rows(self._standing.of(event).market_day), daily_rows(day)
                missing = set() if day.date in changed else rows.keys() - recorded.keys()
                differing = missing | {
                    asset for asset in rows.keys() & recorded.keys() if rows[asset] != recorded[asset]
                }
                changed.setdefault(day.date, set()).update(differing)
                new_assets |= missing
                self._touched += [event.sequence] * bool(differing)
        if lacking := sorted(wanted.keys() - changed.keys()):
            raise InputError(
                f"the record has no daily rows to correct on {len(lacking):,} of the dates given, first on {lacking[0]}"
            )
        if new_assets:
            self.warnings.append(f"The record lacks daily rows that you gave, so they are added: {listed(new_assets)}.")
        return [
            market_day(date, {asset: row for asset, row in daily_rows(wanted[date]).items() if asset in assets})
            for date, assets in sorted(changed.items())
            if assets
        ]

    def _fact_rows(self, given: Sequence[Row], name: str) -> list[Row]:
        """Each counts from the run's first facts, so one that was recorded later is a correction too."""
        if given and not self._facts:
            raise InputError("the record has no facts to correct")
        revisions = [{fact_key(row): row for row in getattr(each.facts_recorded, name)} for each in self._facts]
        changed = [
            row
            for row in given
            if fact_key(row) not in revisions[0] or any(each.get(fact_key(row), row) != row for each in revisions)
        ]
        self._touched += [self._facts[0].sequence] if changed else []
        return changed

    def _definitions(self, given: Mapping[str, Definition]) -> list[IndexDefined]:
        record = self._record
        catalogue = record.catalogue | {symbol: each for symbol, each in given.items() if self._is_run(symbol)}
        check_links(catalogue)
        check_siblings(catalogue)
        changed = {}
        for event in record.definitions if given else ():
            defined = self._standing.of(event).index_defined
            symbol, standing = defined.index, parse_definition(defined.definition)
            holidays = holidays_for(catalogue, symbol)
            has_new_calendar = {each.calendar for each in holidays} - {each.calendar for each in defined.holidays}
            if given.get(symbol, standing) != standing or has_new_calendar:
                self._check_fit(event, catalogue[symbol])
                text, start = catalogue[symbol].model_dump_json(), defined.start_date
                changed[symbol] = IndexDefined(index=symbol, definition=text, start_date=start, holidays=holidays)
                self._touched.append(event.sequence)
        return list(changed.values())

    def _check_fit(self, recorded: Event, definition: Definition) -> None:
        """The ticks and closes stay as recorded, and so does the order in which the indices entered the run."""
        symbol, before = definition.symbol, parse_definition(recorded.index_defined.definition)
        versions = [version for each in self._record.catalogue.values() for version in each.versions]
        closes = {NEW_YORK, *(each.pricing.close for each in versions if each.pricing)}
        if unknown := {each.pricing.close for each in definition.versions if each.pricing} - closes:
            raise InputError(f"{symbol}: the run has no {listed(unknown)} close to recalculate it at")
        known = {each.index_defined.index for each in self._record.definitions if each.sequence < recorded.sequence}
        if later := set(definition.parents) - known:
            raise InputError(f"{symbol}: cannot be recalculated from {listed(later)}, which entered the run after it")
        if before.is_series != definition.is_series:
            raise InputError(f"{symbol}: an index cannot become a return series, nor a series an index")


def _book(events: Sequence[Event]) -> FactBook:
    book = FactBook()
    for event in events:
        book.add(event.facts_recorded.rows, recorded_on=utc_date(event.recorded_at_ns).isoformat())
    return book
