"""The invented assets and exchanges of the simulation."""

from indexsmith.v1.facts_pb2 import AssetFacts

EXCHANGES = ("northgate", "eastport", "southbank", "westfield")
# Largest first.
NAMES = """alder birch usdc cedar damson elm fir ginkgo hazel ironwood juniper kapok larch maple nutmeg oak pine
quince rowan spruce teak upas viburnum willow yew zelkova acacia baobab cypress dogwood ebony fig guava hemlock
inga jarrah karri linden mahogany neem olive poplar redwood sequoia tamarind walnut aspen beech""".split()  # noqa: SIM905

# The two largest play the parts that the methodologies give to bitcoin and ether.
_SYMBOLS = {"alder": "BTC", "birch": "ETH"}
_FLAGS = {"usdc": "stablecoin", "fir": "meme", "ironwood": "wrapped", "nutmeg": "privacy", "ebony": "staked"}
_THINLY_LISTED = "kapok"
# The assets take these in turn: a sector, industry tags and LDACS codes.
_KINDS: list[tuple[str, list[str], list[str]]] = [
    ("Currency", [], []),
    ("Smart Contract Platform", ["Platform"], []),
    ("Culture & Entertainment", [], ["1030402005"]),
    ("DeFi", ["Decentralized Finance"], ["1030201005"]),
    ("Computing", ["Decentralized Infrastructure"], []),
]


def asset_id(name: str) -> str:
    return f"sim-{name}"


def facts_of(name: str) -> AssetFacts:
    sector, tags, codes = ("Stablecoin", [], []) if name == "usdc" else _KINDS[NAMES.index(name) % len(_KINDS)]
    return AssetFacts(
        asset=asset_id(name),
        symbol=_SYMBOLS.get(name, name.upper()),
        name=f"{name.title()} (simulated)",
        flags=[_FLAGS[name]] if name in _FLAGS else ["governance"] * (sector == "DeFi"),
        sector=sector,
        industry_tags=tags,
        ldacs=codes,
        exchange_count=2 if name == _THINLY_LISTED else len(EXCHANGES),
        coinbase_custody=True,
        custodian_count=2,
        us_access=True,
        white_paper=True,
    )
