import re

import pytest
from pydantic import BaseModel

from controller.config import Config
from tests.support.sites import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=["simulate", "health"])
def test_the_python_examples_run(example, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(example, {})
    assert re.search(r"\d", capsys.readouterr().out)


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def keys_of(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield field.alias or name
            yield from keys_of(field.annotation)
    for inner in getattr(kind, "__args__", ()):
        yield from keys_of(inner)


def test_every_configuration_key_is_documented():
    words = set(re.findall(r"\w+", " ".join(page.read_text() for page in PAGES)))
    assert set(keys_of(Config)) - words == set()


def test_each_known_failure_names_a_test_that_exists():
    names = re.findall(r"`(test_\w+)`", (ROOT / "docs/known-failures.md").read_text())
    code = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert len(names) == 30
    assert [name for name in names if f"def {name}" not in code] == []
