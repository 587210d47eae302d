import re

import pytest

from controller.config import Config
from tests.support.interface import keys_of
from tests.support.sites import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_python_examples_run(example, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(example, {})
    assert re.search(r"\d", capsys.readouterr().out)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_to_a_heading_find_it():
    links = [
        (page, *link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text())
    ]
    lost = [
        (page.name, name, anchor)
        for page, name, anchor in links
        if anchor not in anchors_of(page.parent / (name or page.name))
    ]
    assert lost == []


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_every_configuration_key_is_documented():
    """In code: as a key of a TOML example, or in backticks on a page that also names its section."""
    # A study's other tariff has the keys of [tariff], and is said to.
    missing = {key for key in keys_of(Config) if ".other_tariff." not in key}
    for page in PAGES:
        text = page.read_text()
        examples = " ".join(re.findall(r"```toml\n(.*?)```", text, re.DOTALL))
        quoted = " ".join(re.findall(r"`([^`\n]+)`", text))
        in_code = set(re.findall(r"\w+", f"{examples} {quoted}"))
        missing -= {key for key in missing if {key.partition(".")[0], key.rpartition(".")[2]} <= in_code}
    assert missing == set()


def test_each_known_failure_names_a_test_that_exists():
    names = re.findall(r"`(test_\w+)`", (ROOT / "docs/known-failures.md").read_text())
    code = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert len(names) == 30
    assert [name for name in names if f"def {name}" not in code] == []
