"""Verdicts as a table, as JSON and as JUnit XML."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from rich.console import Console
from rich.table import Table
from rich.text import Text

from twin.hil.run import Verdict

SHOWN_LOG_LINES = 8


def counts(verdicts: Sequence[Verdict]) -> dict[str, int]:
    return {
        "passed": sum(verdict.passed for verdict in verdicts),
        "failed": sum(bool(verdict.failures) for verdict in verdicts),
        "skipped": sum(bool(verdict.skipped) for verdict in verdicts),
    }


def as_json(verdicts: Sequence[Verdict]) -> dict[str, Any]:
    scenarios = [
        {
            "name": verdict.name,
            "passed": verdict.passed,
            "skipped": verdict.skipped or None,
            "limits_kept": verdict.limits_kept,
            "time_to_safe_s": verdict.longest_s("fault"),
            "recovery_s": verdict.longest_s("recovery"),
            "duration_s": verdict.duration_s,
            "steps": [step._asdict() for step in verdict.steps],
            "failures": verdict.failures,
        }
        for verdict in verdicts
    ]
    return {**counts(verdicts), "scenarios": scenarios}


def as_junit(verdicts: Sequence[Verdict]) -> bytes:
    total, suites = counts(verdicts), ElementTree.Element("testsuites")
    numbers = {"tests": len(verdicts), "failures": total["failed"], "errors": 0, "skipped": total["skipped"]}
    suite = ElementTree.SubElement(suites, "testsuite", {k: str(n) for k, n in numbers.items()}, name="hil")
    for verdict in verdicts:
        name, time = _printable(verdict.name), str(verdict.duration_s)
        case = ElementTree.SubElement(suite, "testcase", classname="hil", name=name, time=time)
        if verdict.skipped:
            ElementTree.SubElement(case, "skipped", message=verdict.skipped)
        if verdict.failures:
            failure = ElementTree.SubElement(case, "failure", message=_printable(verdict.failures[0]))
            failure.text = _printable("\n".join(verdict.failures))
        timings = [f"{step.name}: {step.took_s:g} s of {step.allowed_s:g} s" for step in verdict.steps]
        ElementTree.SubElement(case, "system-out").text = _printable("\n".join(timings + verdict.log))
    ElementTree.indent(suites)
    return bytes(ElementTree.tostring(suites, encoding="utf-8", xml_declaration=True))


def print_table(verdicts: Sequence[Verdict]) -> None:
    console, table = Console(highlight=False), Table("Scenario", "Result", "Limits", box=None)
    table.add_column("Safe after", justify="right")
    table.add_column("Recovered after", justify="right")
    for verdict in verdicts:
        result = (
            "[green]passed" if verdict.passed else "[yellow]skipped" if verdict.skipped else "[red]FAILED"
        )
        limits = {True: "kept", False: "[red]BROKEN", None: ""}[verdict.limits_kept]
        times = [verdict.longest_s(kind) for kind in ("fault", "recovery")]
        table.add_row(
            Text(_printable(verdict.name)),
            result,
            limits,
            *("" if s is None else f"{s:.1f} s" for s in times),
        )
    console.print(table)
    for verdict in verdicts:
        if verdict.skipped:
            print(_printable(f"{verdict.name} was skipped: it {verdict.skipped}"))
    for verdict in verdicts:
        if verdict.failures:
            lines = [*verdict.failures, *(f"  {line}" for line in verdict.log[-SHOWN_LOG_LINES:])]
            print(_printable("\n  ".join([f"\n{verdict.name} failed:", *lines])))
    print("\n" + ", ".join(f"{number} {word}" for word, number in counts(verdicts).items()))


def _printable(text: str) -> str:
    """Control characters would break the XML, or act on the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)
