"""Writes `report.html`, `result.json` and the CSV tables."""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from controller import __version__
from twin.inputs.summary import DataSummary
from twin.report.plots import Plot
from twin.report.tables import ReportTable, is_unknown, shown, write_csv

FORMAT_VERSION = 1
MAX_ROWS_SHOWN = 40
NUMBER_END = re.compile(r"(?<=\d) ")  # a number stays on a line with its unit
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@dataclass(frozen=True)
class Report:
    """All text is plain text."""

    title: str
    answer: str  # one sentence
    result: Mapping[str, Any]  # for `result.json`
    parts: Sequence[Plot | ReportTable]
    highlights: Sequence[tuple[str, str]] = ()  # a label and a figure with its unit; four at most
    basis: str = ""  # the site and the data that the answer rests on
    notes: Sequence[str] = ()  # method, assumptions and warnings
    caveat: str = ""  # what the reader must know before trusting the answer
    data: DataSummary | None = None  # None for generated inputs

    def as_json(self) -> dict[str, Any]:
        """What `result.json` holds. A number that is not finite becomes null."""
        head: dict[str, Any] = {"format_version": FORMAT_VERSION, "answer": self.answer}
        head |= {"caveat": self.caveat or None, "data": self.data and _plain(self.data.as_json())}
        return {**head, **_plain(self.result), "notes": [*filter(None, [self.caveat]), *self.notes]}


def write_report(report: Report, folder: Path) -> Path:
    """Returns the path of the page."""
    folder.mkdir(parents=True, exist_ok=True)
    text = json.dumps(report.as_json(), indent=2, allow_nan=False)
    (folder / "result.json").write_text(text + "\n", encoding="utf-8")
    for part in report.parts:
        if isinstance(part, ReportTable):
            write_csv(part, folder / f"{part.name}.csv")
    page = folder / "report.html"
    page.write_text(render(report), encoding="utf-8", errors="replace")
    return page


def render(report: Report) -> str:
    highlights = "".join(
        f"<div><dt>{escape(label)}</dt><dd>{escape(figure)}</dd></div>" for label, figure in report.highlights
    )
    sections = [
        _section(part.title, part.caption, _plot(part) if isinstance(part, Plot) else _table(part))
        for part in report.parts
        if isinstance(part, Plot) or part.is_shown
    ]
    if report.data:
        rows = "".join(
            f'<tr><th scope="row">{escape(label)}</th><td>{escape(text)}</td></tr>'
            for label, text in report.data.rows()
        )
        caption = "Hold these totals against your bill or your inverter's app before you trust the rest."
        sections.insert(0, _section("The data", caption, f'<table class="facts">{rows}</table>'))
    caveat = f'<p class="caveat">{escape(report.caveat)}</p>' if report.caveat else ""
    names = ["result.json", *(f"{part.name}.csv" for part in report.parts if isinstance(part, ReportTable))]
    if report.notes:
        notes = "".join(f"<li>{escape(note)}</li>" for note in report.notes)
        sections.append(_section("Method and limits", "", f"<ul>{notes}</ul>"))
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{escape(report.title)} · Cellward</title>
<style>{(files(__package__) / "style.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<header>
<h1>{escape(report.title)}</h1>
<p class="answer">{NUMBER_END.sub("&nbsp;", escape(report.answer))}</p>
{caveat}<p class="basis">{escape(report.basis)}</p>
</header>
<main>
<dl>{highlights}</dl>
{"".join(sections)}
</main>
<footer>Cellward {__version__} · {" · ".join(map(_link, names))}</footer>
</body>
</html>
"""


def _link(file: str) -> str:
    return f'<a href="{escape(file)}">{escape(file)}</a>'


def _section(title: str, caption: str, body: str) -> str:
    lead = f"<p>{escape(caption)}</p>" if caption else ""
    return f"<section><h2>{escape(title)}</h2>{lead}{body}</section>\n"


def _plot(plot: Plot) -> str:
    narrow = base64.b64encode(plot.narrow_svg.encode(errors="replace")).decode()
    return (
        f'<div class="plot" role="img" aria-label="{escape(plot.title)}">{plot.svg}'
        f'<img alt="" src="data:image/svg+xml;base64,{narrow}"></div>'
    )


def _table(table: ReportTable) -> str:
    def line(tag: str, texts: list[str], is_marked: bool = False) -> str:
        cells = "".join(
            f'<{tag} class="{"number" if column.form else "text"}">{escape(text)}</{tag}>'
            for column, text in zip(table.columns, texts, strict=True)
        )
        return f'<tr class="marked">{cells}</tr>' if is_marked else f"<tr>{cells}</tr>"

    head = line("th", [column.label for column in table.columns])
    body = "\n".join(
        line("td", [shown(row.get(key), form) for key, _, form in table.columns], index == table.marked)
        for index, row in enumerate(table.rows[:MAX_ROWS_SHOWN])
    )
    rest = f"All {len(table.rows):,} rows: " if len(table.rows) > MAX_ROWS_SHOWN else ""
    link = _link(f"{table.name}.csv")
    return (
        f'<div class="wide" tabindex="0"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'
        f'<p class="file">{rest}{link}</p>'
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if is_unknown(value) else value
