"""Outcomes as a table, as JSON and as JUnit XML."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from rich.console import Console
from rich.table import Table
from rich.text import Text

from twin.hil.run import Outcome

SHOWN_LOG_LINES = 8


def counts(outcomes: Sequence[Outcome]) -> dict[str, int]:
    return {
        "passed": sum(outcome.passed for outcome in outcomes),
        "failed": sum(bool(outcome.failures) for outcome in outcomes),
        "skipped": sum(bool(outcome.skipped) for outcome in outcomes),
    }


def as_json(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    scenarios = [
        {
            "name": outcome.name,
            "passed": outcome.passed,
            "skipped": outcome.skipped or None,
            "limits_kept": outcome.limits_kept,
            "time_to_safe_s": outcome.longest_s("fault"),
            "recovery_s": outcome.longest_s("recovery"),
            "duration_s": outcome.duration_s,
            "steps": [step._asdict() for step in outcome.steps],
            "failures": outcome.failures,
        }
        for outcome in outcomes
    ]
    return {**counts(outcomes), "scenarios": scenarios}


def as_junit(outcomes: Sequence[Outcome]) -> bytes:
    total, suites = counts(outcomes), ElementTree.Element("testsuites")
    numbers = {"tests": len(outcomes), "failures": total["failed"], "errors": 0, "skipped": total["skipped"]}
    suite = ElementTree.SubElement(suites, "testsuite", {k: str(n) for k, n in numbers.items()}, name="hil")
    for outcome in outcomes:
        name, time = _printable(outcome.name), str(outcome.duration_s)
        case = ElementTree.SubElement(suite, "testcase", classname="hil", name=name, time=time)
        if outcome.skipped:
            ElementTree.SubElement(case, "skipped", message=outcome.skipped)
        if outcome.failures:
            failure = ElementTree.SubElement(case, "failure", message=_printable(outcome.failures[0]))
            failure.text = _printable("\n".join(outcome.failures))
        timings = [f"{step.name}: {step.took_s:g} s of {step.allowed_s:g} s" for step in outcome.steps]
        ElementTree.SubElement(case, "system-out").text = _printable("\n".join(timings + outcome.log))
    ElementTree.indent(suites)
    return bytes(ElementTree.tostring(suites, encoding="utf-8", xml_declaration=True))


def print_table(outcomes: Sequence[Outcome]) -> None:
    console, table = Console(highlight=False), Table("Scenario", "Result", "Limits", box=None)
    table.add_column("Safe after", justify="right")
    table.add_column("Recovered after", justify="right")
    for outcome in outcomes:
        result = (
            "[green]passed" if outcome.passed else "[yellow]skipped" if outcome.skipped else "[red]FAILED"
        )
        limits = {True: "kept", False: "[red]BROKEN", None: ""}[outcome.limits_kept]
        times = [outcome.longest_s(kind) for kind in ("fault", "recovery")]
        table.add_row(
            Text(_printable(outcome.name)),
            result,
            limits,
            *("" if s is None else f"{s:.1f} s" for s in times),
        )
    console.print(table)
    for outcome in outcomes:
        if outcome.skipped:
            print(_printable(f"{outcome.name} was skipped: it {outcome.skipped}"))
    for outcome in outcomes:
        if outcome.failures:
            lines = [*outcome.failures, *(f"  {line}" for line in outcome.log[-SHOWN_LOG_LINES:])]
            print(_printable("\n  ".join([f"\n{outcome.name} failed:", *lines])))
    print("\n" + ", ".join(f"{number} {word}" for word, number in counts(outcomes).items()))


def _printable(text: str) -> str:
    """Control characters would break the XML, or act on the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)
