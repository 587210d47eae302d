import csv
import json
import math
from html.parser import HTMLParser

import numpy as np
import pytest

from twin.report.page import Report, render, write_report
from twin.report.plots import Plot
from twin.report.tables import Column, ReportTable, shown

MARKUP = '<script>alert("$1$")</script>'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, text):
        self.text += text


def test_outside_text_stays_text_and_nothing_is_fetched():
    with Plot(MARKUP, MARKUP) as plot:
        plot.axes().plot([0, 1], label=MARKUP)
        plot.legend()
    table = ReportTable("rows", MARKUP, [Column("name", MARKUP)], [{"name": MARKUP}], MARKUP)
    page = Page(render(Report(MARKUP, MARKUP, {}, [plot, table], [(MARKUP, MARKUP)], MARKUP, [MARKUP])))
    assert "svg" in page.tags
    assert "script" not in page.tags
    assert page.text.count(MARKUP) == 14
    assert {link for link in page.links if not link.startswith(("#", "data:"))} == {"rows.csv", "result.json"}


def test_files_hold_unrounded_figures_and_no_formulas(tmp_path):
    rows = [
        {"name": name, "cost": np.float64(-1.23456), "life": math.inf} for name in ("=1+1", " @x", "-a", "b")
    ]
    table = ReportTable("rows", "Rows", [Column("name", "Name"), Column("cost", "Cost", ".1f")], rows)
    write_report(Report("Title", "Yes.", {"rows": rows, "list": np.arange(2)}, [table]), tmp_path / "new")
    with (tmp_path / "new/rows.csv").open(newline="") as file:
        lines = list(csv.reader(file))
    assert lines[:2] == [["name", "cost", "life"], ["'=1+1", "-1.23456", ""]]
    assert [line[0] for line in lines[2:]] == ["' @x", "'-a", "b"]
    result = json.loads((tmp_path / "new/result.json").read_text())
    assert (result["format_version"], result["answer"], result["list"]) == (1, "Yes.", [0, 1])
    assert result["rows"][0] == {"name": "=1+1", "cost": -1.23456, "life": None}


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (-0.01, ".1f", "0.0"),
        (-1234.5, ",.1f", "-1,234.5"),
        (math.nan, ".1f", "\N{EN DASH}"),
        (True, "", "yes"),
    ],
)
def test_values_for_people(value, form, text):
    assert shown(value, form) == text
