"""Daily volume by exchange, from the recorded trades."""

from indexsmith.ledger.store import Store

# Decimal sums have no order to depend on.
_QUERY = """
SELECT toString(toDate(time)) AS day, asset, exchange, toFloat64(sum(toDecimal256(price * quantity, 8)))
FROM trades WHERE quote = 'USD' GROUP BY ALL ORDER BY day, asset, exchange
"""


def traded_volumes(store: Store) -> list[tuple[str, str, str, float]]:
    """The date, the asset, the exchange and the value in U.S. dollars."""
    return [(day, asset, exchange, float(value)) for day, asset, exchange, value in store.rows(_QUERY)]
