"""What calculation needs to know of a definition."""

from datetime import date

from indexsmith.methodology.definition import Catalogue, pricing_on
from indexsmith.reconstitution.plan import IndexPlan
from indexsmith.v1.composition_pb2 import RulesInForce


def rules_on(catalogue: Catalogue, symbol: str, plan: IndexPlan, day: date) -> RulesInForce:
    """It can differ from the day before only on a version's date and on 1 January."""
    definition = catalogue[symbol]
    version, pricing = definition.version_on(day), pricing_on(catalogue, symbol, day)
    calendars = (each.dates for each in plan.defined.holidays if each.calendar in pricing.holidays)
    # The next year's too, as its first ticks come before its first close.
    years = (str(day.year), str(day.year + 1))
    return RulesInForce(
        index=symbol,
        name=version.name or definition.name,
        version=version.effective_from.isoformat(),
        source=version.source,
        definition_id=plan.definition_id,
        spot_method=pricing.spot,
        settlement_method=pricing.settlement,
        close_name=pricing.close,
        base_date=definition.base.date.isoformat(),
        base_value=definition.base.value,
        launch_date=definition.live_from.isoformat() if definition.live_from else "",
        decimals=definition.decimals,
        weekdays_only=pricing.days == "weekdays",
        holidays=sorted({holiday for dates in calendars for holiday in dates if holiday.startswith(years)}),
        extended_fallback=pricing.extended_fallback,
        min_members=version.monitoring.min_members,
        min_exchanges=version.monitoring.min_exchanges,
        formula=version.series.model_dump_json() if version.series else "",
        start_date=max(definition.first_value_date.isoformat(), plan.defined.start_date) if version.series else "",
    )
