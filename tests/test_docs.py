"""The examples of the README and the manual. The quick tests parse them all, and the slow ones run them."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.io.csv_output import write_sites

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Pages that go on from a saved fit.
NEEDS_FIT = {"uncertainty", "prediction"}


def examples(page):
    """Each jaxtail command as its words, and each Python or TOML block as text, in order."""
    for kind, text in re.findall(r"^```(.*)\n((?s:.*?))^```", page.read_text(), re.MULTILINE):
        if kind == "sh":
            lines = [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]
            yield from ((kind, words[1:]) for words in lines if words[:1] == ["jaxtail"])
        elif kind != "text":
            yield kind, text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_parse_and_links_lead_somewhere(page):
    for kind, example in examples(page):
        if kind == "sh":
            assert get_command(app).commands[example[0]].make_context(example[0], example[1:]).params
        elif kind.startswith("python"):
            ast.parse(example)
            assert set(re.findall(r"\b(?:jt|jaxtail)\.(\w+)\(", example)) <= set(jt.__all__)
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", text.lower().replace(" ", "-")) for text in headings]


def test_the_api_page_names_everything_public():
    assert set(jt.__all__) - set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text())) == set()


@pytest.fixture(scope="module")
def files():
    """What the pages take for granted: dated rain with heavy tails, its maxima, and some new sites."""
    rain = jt.simulate("hw", 10, rows=1000, fix={"delta": 0.6, "range": 0.5})

    def table(values, times):
        return pd.DataFrame(20 * (1 - values) ** -0.1, times, list(rain.names))

    daily, maxima = (jt.simulate("brown-resnick", rain.sites, rows=n, fix={"range": 0.5}).values for n in (10_957, 30))
    return rain.sites, {
        "rain.csv": table(rain.values, pd.date_range("2006-01-01", periods=1000, name="date")),
        "daily.csv": table(daily, pd.date_range("1981-01-01", periods=len(daily), name="date")),
        "maxima.csv": table(maxima, pd.Index(np.arange(1981, 2011), name="year")),
        "farms.csv": pd.DataFrame({"x": [0.3, 0.6], "y": [0.4, 0.5]}, pd.Index(["North", "South"], name="site")),
    }


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.stem)
def test_examples_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    write_sites("rain_sites.csv", files[0])
    for name, table in files[1].items():
        table.to_csv(name)
    if page.stem in NEEDS_FIT:
        jt.save_fit("fit.json", jt.fit("rain.csv", "rain_sites.csv"))
    names = {"__name__": "example"}
    for kind, example in examples(page):
        if kind == "sh":
            result = CliRunner().invoke(app, example, catch_exceptions=False)
            assert result.exit_code == 0, (example, result.output)
        elif kind == "toml":
            Path("study.toml").write_text(example)
        else:
            exec(example, names)
