"""Splits the name of a traded pair into its base and quote."""

import re

from indexsmith.ingest.files.values import UnsettledError, parse_currency, parse_name

_PAIR = re.compile(r"([^-/_:\s]+)[-/_:]([^-/_:\s]+)")
_QUOTES = re.findall(
    r"\w+",
    "USD EUR GBP JPY CHF CAD AUD AED TRY BRL ARS MXN PLN RON ZAR UAH RUB NGN KRW SGD BTC XBT ETH BNB SOL DOT XRP TRX "
    "USDT USDC USDP USD1 DAI BUSD TUSD FDUSD PYUSD RLUSD GUSD AEUR EURC EURI",
)
# They settle names such as XBTUSD, which could be XB in TUSD.
_BASES = frozenset(re.findall(r"\w+", "BTC XBT ETH XRP SOL BNB LTC BCH ADA DOGE DOT USDT USDC SHIB ARB BAT GRT APT"))
KRAKEN_SYMBOLS = {"XBT": "BTC", "XDG": "DOGE"}
# Its oldest pairs mark coins with X and money with Z.
_KRAKEN_MARKED = re.compile(r"X(XBT|ETH|ETC|LTC|XRP|XLM|XMR|ZEC|XDG|REP|MLN)[XZ](USD|EUR|GBP|JPY|CAD|XBT|ETH)")


def parse_pair(text: str, exchange: str = "", hint: str = "") -> tuple[str, str]:
    """`hint` is a pair with a separator, which splits the same name without one."""
    text = text.upper()
    if pair := _PAIR.fullmatch(text):
        return parse_name(pair[1]), parse_currency(pair[2])
    hinted = _PAIR.fullmatch(hint.upper())
    base, quote = (hinted[1], hinted[2]) if hinted and hinted[1] + hinted[2] == text else _split(text, exchange)
    return usual_symbols(base, quote) if exchange == "kraken" else (base, quote)


def usual_symbols(base: str, quote: str) -> tuple[str, str]:
    """For Kraken alone: elsewhere XBT may be another asset."""
    return KRAKEN_SYMBOLS.get(base, base), KRAKEN_SYMBOLS.get(quote, quote)


def _split(text: str, exchange: str) -> tuple[str, str]:
    if exchange == "kraken" and (marked := _KRAKEN_MARKED.fullmatch(text)):
        return marked[1], marked[2]
    quotes = sorted((quote for quote in _QUOTES if text.endswith(quote) and text != quote), key=len)
    splits = [(text.removesuffix(quote), quote) for quote in quotes]
    if not (splits and text.isalnum()):
        raise ValueError("is not a pair such as BTC-USD; give base and quote columns, or --set pair=BASE-QUOTE")
    splits = [split for split in splits if split[0] in _BASES] or splits
    # Kraken quotes lesser assets in dollars and euros, and Binance in stablecoins.
    if len(splits) == 1 or exchange == "kraken":
        return splits[0]
    if exchange == "binance":
        return splits[-1]
    readings = ["-".join(split) for split in splits]
    raise UnsettledError(f"could be {' or '.join(readings)}; choose, as in --set pair={readings[0]}")
