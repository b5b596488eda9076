"""Which assets the indices need prices for."""

from collections.abc import Mapping
from typing import NamedTuple, cast

from indexsmith.core import actions
from indexsmith.core.times import utc_date
from indexsmith.reconstitution.state import ReconstitutionState
from indexsmith.runtime.facts_client import FactsClient
from indexsmith.runtime.host import Host
from indexsmith.v1.classification_pb2 import GetFactsRequest
from indexsmith.v1.facts_pb2 import AssetFacts


class Needs(NamedTuple):
    assets: list[str]
    facts: Mapping[str, AssetFacts]
    indices_without_members: list[str]


def needs_of(reconstitution: Host, facts: FactsClient, now_ns: int) -> Needs:
    """Members, those that are announced, and those that an action will bring in. The smallest indices' come first."""
    state, today = cast(ReconstitutionState, reconstitution.machine.state), utc_date(now_ns).isoformat()
    selections = sorted((each.members for plan in state.plans.values() for each in plan.announced), key=len)
    coming = [each.action for each in state.agenda.waiting.values()]
    joining = [each.new_asset or each.asset for each in coming if each.new_asset or each.kind == actions.ADD]
    known = facts.ask(GetFactsRequest(date=today, known_on=today)).facts
    return Needs(
        list(dict.fromkeys([*joining, *(asset for each in selections for asset in each)])),
        {row.asset: row for row in known},
        [symbol for symbol, plan in state.plans.items() if not any(each.members for each in plan.announced)],
    )
