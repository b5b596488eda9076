"""Rewrites the ways in which people spell dates and times as ISO 8601, for the parsers in `values`."""

import re

from indexsmith.ingest.files.values import UnsettledError

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES.split(), start=1) for spelling in (name, name[:3])
} | {"sept": 9}
_YEAR, _END = r"(?P<year>\d{4}|\d\d)", r"(?=$|[T,\s])"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})\.?"
_YEAR_LAST = re.compile(rf"(?P<first>\d\d?)([-/.]) ?(?P<second>\d\d?)\2 ?{_YEAR}{_END}", re.ASCII)
_NAMED_MONTH = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{pattern}{_END}", re.ASCII | re.IGNORECASE)
    for pattern in (rf"{_DAY}\.?[-/ ]{_MONTH},?[-/ ]{_YEAR}", rf"{_MONTH} {_DAY},? (?P<year>\d{{4}})")
]
_CLOCK = re.compile(r"(?:,? +|T)(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)(?: ?([AP])\.?M\.?)?", re.ASCII | re.IGNORECASE)
_GROUPED_EPOCH = re.compile(r"\d(?:([,. '])\d{3})(?:\1\d{3}){2,5}", re.ASCII)
_USUAL = re.compile(r"\d+(?:\.\d*)?|\d{4}-\d\d-\d\d(?:T[\d:.]+Z?)?", re.ASCII)
_SETTLE = "give --date-order dmy or mdy"


def order_shown(text: str) -> str:
    """`dmy` or `mdy`, where only one of them reads this cell."""
    if not (match := _YEAR_LAST.match(text)) or len(match["year"]) < 4:
        return ""
    first, second = int(match["first"]), int(match["second"])
    return "dmy" if 31 >= first > 12 >= second else "mdy" if 31 >= second > 12 >= first else ""


def has_year_last(text: str) -> bool:
    return bool(_YEAR_LAST.match(text))


def as_iso(text: str, order: str = "", order_is_given: bool = False) -> str:
    """`order` is the file's. What is no date at all comes back as it is."""
    if _USUAL.fullmatch(text):
        return text
    if grouped := _GROUPED_EPOCH.fullmatch(text):
        return text.replace(grouped[1], "")
    if re.fullmatch(r"\d{10},\d+", text):
        return text.replace(",", ".")
    if match := _YEAR_LAST.match(text):
        text = _iso(match["year"], *_month_and_day(match, order, order_is_given)) + text[match.end() :]
    elif (match := _NAMED_MONTH[0].match(text) or _NAMED_MONTH[1].match(text)) and match["month"].lower() in _MONTHS:
        text = _iso(match["year"], _MONTHS[match["month"].lower()], int(match["day"])) + text[match.end() :]
    return _CLOCK.sub(_on_24_hours, text, count=1)


def _month_and_day(match: re.Match[str], order: str, order_is_given: bool) -> tuple[int, int]:
    first, second = int(match["first"]), int(match["second"])
    if not order_is_given:
        if len(match["year"]) < 4:
            raise UnsettledError(f"is not a date such as 2025-01-31, and has a year of two digits; {_SETTLE}")
        if order_shown(match[0]) not in ("", order):
            raise UnsettledError(f"has its day and month in another order than the rows above; {_SETTLE}")
        if not order and first != second and max(first, second) <= 12:
            raise UnsettledError(f"is not a date such as 2025-01-31, and either day or month may be first; {_SETTLE}")
    return (first, second) if order == "mdy" else (second, first)


def _iso(year: str, month: int, day: int) -> str:
    return f"{year if len(year) == 4 else '20' + year}-{month:02}-{day:02}"


def _on_24_hours(clock: re.Match[str]) -> str:
    hour = int(clock[1])
    if clock[3]:
        if not 1 <= hour <= 12:
            raise ValueError("has an hour that does not go with AM or PM")
        hour = hour % 12 + (12 if clock[3].upper() == "P" else 0)
    return f"T{hour:02}{clock[2]}"
