"""Which markets count toward each method."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from indexsmith.core.exchanges import Eligibility
from indexsmith.core.markets import BLENDED, BLENDED_SETTLEMENT, VWAP, VWAP_CLOSE
from indexsmith.rates.markets import Booleans, Floats, MarketTable


class Contributors(NamedTuple):
    """By market number."""

    # On an exchange that is not excluded; and on one that also has the rating for `blended`.
    admitted: Booleans
    rated: Booleans
    serve_us: Booleans
    scores: Floats
    # In U.S. dollars, on an admitted exchange that is chosen for its asset, if any are.
    in_vwap: Booleans
    # True when some exchange is admitted but not rated, so that the extended rates can differ.
    extends: bool

    @classmethod
    def of(cls, table: MarketTable, eligibility: Eligibility, chosen: Mapping[str, Sequence[str]]) -> Self:
        exchanges = [exchange for _, exchange, _ in table.keys]
        admitted = np.array([eligibility.admits(each, VWAP) for each in exchanges], np.bool_)
        return cls(
            admitted,
            np.array([eligibility.admits(each, BLENDED) for each in exchanges], np.bool_),
            np.array([eligibility.serves_us(each) for each in exchanges], np.bool_),
            np.array([eligibility.score(each) for each in exchanges], np.float64) * admitted,
            np.array([each in chosen.get(asset, [each]) for asset, each, _ in table.keys], np.bool_)
            & admitted
            & ~table.in_usdc,
            any(eligibility.admits(each, VWAP) > eligibility.admits(each, BLENDED) for each in eligibility.facts),
        )

    def of_method(self, method: str) -> Booleans:
        if method in (BLENDED, BLENDED_SETTLEMENT):
            return self.rated
        return self.in_vwap if method in (VWAP, VWAP_CLOSE) else self.admitted
