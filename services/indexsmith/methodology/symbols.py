"""Symbols as users type them."""

from indexsmith.core.errors import InputError


def chosen_symbols(given: list[str], known: list[str]) -> list[str]:
    """In any case, each once; `all` stands for every index."""
    symbols = [each for symbol in given for each in (sorted(known) if symbol.lower() == "all" else [symbol.upper()])]
    for symbol in symbols:
        if symbol not in known:
            raise InputError(f"unknown index {symbol!r}; known: {', '.join(sorted(known))}")
    return list(dict.fromkeys(symbols))
