"""What size, and does it pay? After Haugen (NTNU, 2020)."""

from twin.report.page import Report
from twin.studies.context import StudyContext, first_days, start
from twin.studies.site_series import SiteSeries
from twin.studies.sizing.operation import Operator
from twin.studies.sizing.options import (
    alternatives,
    battery_option,
    battery_prices,
    best_with_fade,
    configured_size,
)
from twin.studies.sizing.report import SizingFindings, sizing_report
from twin.studies.sizing.search import Search
from twin.studies.sizing.sensitivity import case_row, resized_cases, same_size_cases


def run(context: StudyContext) -> Report:
    config, span = context.config, first_days(context.span, 366)
    prices = battery_prices(config)
    context.require_prices(span)
    profile = SiteSeries.read(context.inputs, span)
    operator = Operator(config, profile, prices.today)
    # Fade would otherwise be free to the programme, and it would cycle the battery for the smallest gain.
    wear_per_kwh = operator.operate(configured_size(config)).wear_per_kwh(prices.today)
    operator.programme.price_charging(wear_per_kwh)
    configured = battery_option(
        "As configured", config, prices.today, operator.operate(configured_size(config))
    )
    others, search = alternatives(config, profile), Search(config, operator.programme)
    context.on_progress(0.2)
    found = best_with_fade(search, operator, prices.today, configured.operation)
    best = battery_option("Best size", config, prices.today, found)
    if configured.operation.keeps_limits and configured.net_present_cost < best.net_present_cost:
        best = configured._replace(name=best.name)  # within the search's tolerance
    # Where no size pays, the configured battery shows by how much it misses.
    studied = best if best.operation.size.capacity_kwh else configured
    same_size = start(same_size_cases(context, profile, studied.operation.size, wear_per_kwh))
    cases = [case_row(studied, others[-1])]
    for number, case in enumerate(resized_cases(config, search, operator, prices, studied.operation)):
        context.on_progress(0.45 + 0.15 * number)
        cases.append(case_row(case(), others[-1]))
    cases += same_size
    return sizing_report(
        context, SizingFindings(prices.today, others, configured, best, studied, cases, search.largest)
    )
