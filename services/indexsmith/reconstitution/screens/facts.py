"""What an asset is, by its facts."""

from collections.abc import Iterable, Sequence
from functools import partial

from indexsmith.methodology import rules
from indexsmith.methodology.rules.screens import flag_rule
from indexsmith.reconstitution.review import Review, Verdict

# The primary and the secondary.
_LDACS_CODES_READ = 2


def exclude_flags(review: Review, flags: Sequence[str]) -> None:
    def unflagged(flag: str, asset: str) -> Verdict | None:
        return (False, f"flagged {flag}") if asset in review.facts and flag in review.facts[asset].flags else None

    for flag in flags:
        review.test(flag_rule(flag), partial(unflagged, flag))

    def cleared(asset: str) -> Verdict | None:
        # An asset that still has one of the flags has had it waived.
        is_clear = asset in review.facts and set(flags).isdisjoint(review.facts[asset].flags)
        return (True, f"none of: {', '.join(flags)}") if is_clear else None

    if flags:
        review.test("exclude-flags", cleared)


def require_flags(review: Review, screen: rules.RequireFlags) -> None:
    def flagged(asset: str) -> Verdict:
        lacking = [flag for flag in screen.flags if flag not in review.facts[asset].flags]
        return not lacking, f"not flagged {lacking[0]}" if lacking else f"flagged {', '.join(screen.flags)}"

    review.test(screen.rule, flagged)


def require_white_paper(review: Review, screen: rules.WhitePaper) -> None:
    _require(review, screen.rule, "white_paper", "a white paper")


def require_coinbase_custody(review: Review, screen: rules.CoinbaseCustody) -> None:
    _require(review, screen.rule, "coinbase_custody", "custody at Coinbase")


def require_custodians(review: Review, screen: rules.Custodians) -> None:
    def held(asset: str) -> Verdict:
        facts = review.facts[asset]
        if not facts.HasField("custodian_count"):
            return _assume(review, "custodian_count", "enough custodians")
        return (
            facts.custodian_count >= screen.minimum,
            f"has {facts.custodian_count} custodians; needs {screen.minimum}",
        )

    review.test(screen.rule, held)


def _require(review: Review, rule: str, column: str, what: str) -> None:
    def holds(asset: str) -> Verdict:
        facts = review.facts[asset]
        if not facts.HasField(column):  # type: ignore[arg-type]
            return _assume(review, column, what)
        return getattr(facts, column), f"{'has' if getattr(facts, column) else 'lacks'} {what}"

    review.test(rule, holds)


def _assume(review: Review, column: str, what: str) -> Verdict:
    review.assumptions.add(f"With no {column} column, every asset counts as having {what}.")
    return True, f"assumed: no {column}"


def require_sector(review: Review, screen: rules.Sector) -> None:
    def in_sector(asset: str) -> Verdict:
        sector = review.facts[asset].sector
        return is_one_of(sector, screen.names), f"sector: {sector or 'none'}; needs {screen.names[0]}"

    review.test(screen.rule, in_sector)


def require_industry(review: Review, screen: rules.Industry) -> None:
    def in_industry(asset: str) -> Verdict:
        first, second, *_ = (*review.facts[asset].industry_tags, "", "")
        rule = screen.precedence
        if rule and is_one_of(first, [rule.tag]) and is_one_of(second, rule.yields_to):
            return is_one_of(second, screen.tags), f"industry: {second}, before {first}; needs {screen.tags[0]}"
        return is_one_of(first, screen.tags), f"industry: {first or 'none'}; needs {screen.tags[0]}"

    review.test(screen.rule, in_industry)


def require_ldacs(review: Review, screen: rules.Ldacs) -> None:
    def classified(asset: str) -> Verdict:
        codes = review.facts[asset].ldacs[:_LDACS_CODES_READ]
        if barred := next((code for code in codes if code.startswith(screen.none_of)), None):
            return False, f"LDACS {barred} is barred"
        if wanted := next((code for code in codes if code.startswith(screen.any_of)), None):
            return True, f"LDACS {wanted} is eligible"
        return False, f"LDACS {' and '.join(codes)} is not eligible" if codes else "no LDACS code"

    review.test(screen.rule, classified)


def is_one_of(name: str, names: Iterable[str]) -> bool:
    return name.casefold() in map(str.casefold, names)
