"""Which exchanges count toward a rate or a review."""

from collections.abc import Iterable
from typing import Self

from indexsmith.core.facts import latest
from indexsmith.core.markets import BLENDED
from indexsmith.v1.facts_pb2 import ExchangeFacts

RATINGS = ("AA", "A", "BB", "B", "C", "D", "E", "F")
_BLENDED_RATINGS = RATINGS[: RATINGS.index("BB") + 1]


class Eligibility:
    """With no exchange on record, all count. With any, one that is not on record does not."""

    def __init__(self, rows: Iterable[ExchangeFacts] = ()) -> None:
        self.facts = {row.exchange: row for row in rows}

    @classmethod
    def on(cls, rows: Iterable[ExchangeFacts], day: str, known_on: str) -> Self:
        return cls(latest(rows, lambda row: row.exchange, day, known_on).values())

    def admits(self, exchange: str, method: str) -> bool:
        """Only `blended` asks for a rating. A fact whose column is absent is taken to hold."""
        row = self.facts.get(exchange)
        if row is None:
            return not self.facts
        return not row.excluded and (method != BLENDED or not row.HasField("rating") or row.rating in _BLENDED_RATINGS)

    def serves_us(self, exchange: str) -> bool:
        row = self.facts.get(exchange, ExchangeFacts())
        return row.us_access or not row.HasField("us_access")

    def score(self, exchange: str) -> float:
        row = self.facts.get(exchange, ExchangeFacts())
        return row.score if row.HasField("score") else 1.0
