"""The few calls that are made to CoinGecko's API."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote

import aiohttp

from indexsmith.core.errors import InputError
from indexsmith.core.times import DAY_NS, MILLISECOND_NS, utc_date
from indexsmith.ingest.checks import LARGEST, SMALLEST
from indexsmith.ingest.live.rest import SHAPE_ERRORS, FeedError, RefusedError, Rest

FREE_HISTORY_DAYS = 365
COINS_A_PAGE = 250
TICKERS_A_PAGE = 100
_HISTORY_LIMIT_CODE = b"10012"


class Access(NamedTuple):
    key: str = ""
    plan: str = "demo"
    # Each of these two is the plan's own where empty.
    url: str = ""
    per_minute: float = 0

    @property
    def calls_a_minute(self) -> float:
        return self.per_minute or (250 if self.plan == "pro" else 28 if self.key else 8)

    def __repr__(self) -> str:
        return f"Access({self.plan})"


class Coin(NamedTuple):
    id: str
    symbol: str
    name: str
    market_cap: float


class Ticker(NamedTuple):
    coin: str
    base: str
    quote: str


# A day's price, market cap and volume. Zero is unknown.
Figures = tuple[float, float, float]


class UnknownError(InputError):
    """CoinGecko has no such coin, category or exchange."""


class CoinGecko:
    def __init__(self, session: aiohttp.ClientSession, access: Access) -> None:
        url = access.url or f"https://{'pro-api' if access.plan == 'pro' else 'api'}.coingecko.com/api/v3"
        headers = {f"x-cg-{access.plan}-api-key": access.key} if access.key else None
        self._rest, self._key = Rest(session, url, access.calls_a_minute / 60, headers), access.key

    async def coins(self, page: int, category: str = "") -> list[Coin]:
        """Largest first."""
        query: dict[str, str | int] = {"category": category} if category else {}
        with self._explained(f"the category {category}" if category else "the list of coins"):
            rows = await self._rest.get(
                "/coins/markets", vs_currency="usd", order="market_cap_desc", per_page=COINS_A_PAGE, page=page, **query
            )
            return [
                Coin(row["id"].strip(), row["symbol"].upper(), row["name"].strip(), _figure(row["market_cap"]))
                for row in rows
            ]

    async def tickers(self, page: int, exchange: str) -> list[Ticker]:
        with self._explained(f"the exchange {exchange}"):
            reply = await self._rest.get(
                f"/exchanges/{quote(exchange, safe='')}/tickers", page=page, order="base_target"
            )
            return [
                Ticker(str(row.get("coin_id", "")), row["base"].upper(), row["target"].upper())
                for row in reply["tickers"]
            ]

    async def history(self, coin: str, days: int) -> dict[str, Figures]:
        """By date. A point at 00:00 UTC closes the day before, and the last point, of the running day, is left out."""
        with self._explained(f"the coin {coin}"):
            path = f"/coins/{quote(coin, safe='')}/market_chart"
            reply = await self._rest.get(path, vs_currency="usd", days=days, interval="daily", precision="full")
            prices, caps, volumes = (_by_date(reply[name]) for name in ("prices", "market_caps", "total_volumes"))
            return {day: (price, caps.get(day, 0), volumes.get(day, 0)) for day, price in prices.items()}

    @contextmanager
    def _explained(self, subject: str) -> Iterator[None]:
        try:
            yield
        except RefusedError as error:
            if error.status == 404:
                raise UnknownError(f"CoinGecko does not know {subject}") from None
            if _HISTORY_LIMIT_CODE in error.body:
                raise InputError(history_limit("CoinGecko refuses to go back that far")) from None
            advice = "; check INDEXSMITH_COINGECKO_KEY and INDEXSMITH_COINGECKO_PLAN" * (
                error.status in (400, 401, 403)
            )
            cause = str(error).replace(self._key, "***") if self._key else error
            raise InputError(f"CoinGecko refuses {subject} ({cause}){advice}") from None
        except FeedError as error:
            raise InputError(f"CoinGecko fails for {subject} ({error}); run it again to go on from here") from None
        except SHAPE_ERRORS as error:
            raise InputError(f"CoinGecko's reply for {subject} cannot be read ({error!r})") from None


def history_limit(cause: str) -> str:
    return (
        f"{cause}. With no key or a demo key it gives the last {FREE_HISTORY_DAYS} days, "
        "and a paid plan has its own limit. Lower --days, or set INDEXSMITH_COINGECKO_PLAN=pro and its key"
    )


def _by_date(points: Any) -> dict[str, float]:
    times = ((int(time_ms) * MILLISECOND_NS, value) for time_ms, value in points)
    return {utc_date(time_ns - 1).isoformat(): _figure(value) for time_ns, value in times if time_ns % DAY_NS == 0}


def _figure(value: Any) -> float:
    """A figure that is absent or absurd is unknown."""
    figure = float(value or 0)
    return figure if math.isfinite(figure) and SMALLEST <= figure <= LARGEST else 0.0
