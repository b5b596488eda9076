"""How the definitions of a catalogue hang together."""

from collections.abc import Iterator, Sequence
from datetime import date

from indexsmith.methodology import rules
from indexsmith.methodology.definition import Catalogue, Definition, LinkError, Version, parents_first
from indexsmith.methodology.rules.series import FairValue


def needed_for(catalogue: Catalogue, symbols: Sequence[str]) -> list[str]:
    """All that a run of these indices must hold, parents first, so that no result depends on what else is run."""
    ordered = parents_first(catalogue, list(symbols))
    siblings = {each for symbol in ordered for version in catalogue[symbol].versions for each in version.siblings}
    missing = (siblings & catalogue.keys()) - set(ordered)
    return needed_for(catalogue, [*ordered, *missing]) if missing else ordered


def with_descendants(catalogue: Catalogue, symbol: str, day: date) -> list[str]:
    """The index, and then those that draw their members from it on a day."""
    family = [symbol]
    for other in parents_first(catalogue, list(catalogue)):
        if not set(family).isdisjoint(catalogue[other].version_on(day).universe.parents):
            family.append(other)
    return family


def check_links(catalogue: Catalogue) -> None:
    """Siblings name each other, so they may be absent while a run is still being told its definitions."""
    for symbol in parents_first(catalogue, list(catalogue)):
        for version in catalogue[symbol].versions:
            for named, cause in _misfits(catalogue, version):
                raise LinkError(f"{symbol} needs {named} {cause}", symbol, named)


def check_siblings(catalogue: Catalogue) -> None:
    for symbol, definition in catalogue.items():
        for named in (each for version in definition.versions for each in version.siblings if each not in catalogue):
            raise LinkError(f"unknown index {named!r}, a sibling of {symbol}", symbol, named)


def _misfits(catalogue: Catalogue, version: Version) -> Iterator[tuple[str, str]]:
    if version.series is None or isinstance(version.series, FairValue):
        yield from ((named, "to have members") for named in sorted(version.needs) if catalogue[named].is_series)
    for screen in version.all_screens:
        if isinstance(screen, rules.InSizeClass) and not _has_size_classes(catalogue[screen.index]):
            yield screen.index, "to have size_classes"


def _has_size_classes(definition: Definition) -> bool:
    return any(version.size_classes for version in definition.versions)
