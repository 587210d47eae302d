"""What size, and does it pay? After Haugen (NTNU, 2020)."""

from twin.report.page import Report
from twin.studies.brief import Brief, first_days
from twin.studies.profile import Profile
from twin.studies.sizing.operation import Operator
from twin.studies.sizing.options import (
    alternatives,
    battery_option,
    battery_prices,
    best_with_fade,
    configured_size,
)
from twin.studies.sizing.report import Findings, sizing_report
from twin.studies.sizing.search import Search
from twin.studies.sizing.sensitivity import case_row, resized_cases, same_size_cases


def run(brief: Brief) -> Report:
    config, span = brief.config, first_days(brief.span, 366)
    prices = battery_prices(config)
    brief.require_prices(span)
    profile = Profile.read(brief.inputs, span)
    operator = Operator(config, profile, prices.today)
    search = Search(config, operator.programme)
    others = alternatives(config, profile)
    configured = battery_option(
        "As configured", config, prices.today, operator.operate(configured_size(config))
    )
    brief.on_progress(0.1)
    found = best_with_fade(search, operator, prices.today, configured.operation)
    best = battery_option("Best size", config, prices.today, found)
    # Where no size pays, the configured battery shows by how much it misses.
    studied = best if found.size.capacity_kwh else configured
    cases = [case_row(studied, others[-1])]
    for number, case in enumerate(resized_cases(config, search, operator, prices, studied.operation)):
        brief.on_progress(0.3 + 0.1 * number)
        cases.append(case_row(case(), others[-1]))
    cases += brief.in_parallel(same_size_cases(brief, profile, studied.operation.size), done=(0.7, 1))
    return sizing_report(
        brief, Findings(prices.today, others, configured, best, studied, cases, search.largest)
    )
