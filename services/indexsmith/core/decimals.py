"""Numbers as the text that is published."""

from decimal import ROUND_HALF_UP, Context, Decimal

# Wide enough for any double, so that quantizing is the only rounding.
_CONTEXT = Context(prec=400, rounding=ROUND_HALF_UP)


def exact_text(value: float) -> str:
    """The shortest decimal that reads back as `value`, with no exponent."""
    text = repr(value)
    return f"{Decimal(text):f}" if "e" in text else text


def rounded_text(value: float, decimals: int) -> str:
    """Rounds the figure that `exact_text` shows, half up, as a reader would by hand."""
    return f"{Decimal(repr(value)).quantize(Decimal(1).scaleb(-decimals), context=_CONTEXT):f}"
