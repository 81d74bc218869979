"""Runs the manual's examples as a reader would, and follows its links."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pytest

import scan
from scan._cli.app import invoke

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    matplotlib.pyplot.close("all")


def follow(page):
    """Run a page's code, check its pictures, and return the names that its Python has made."""
    names = {}
    text = (ROOT / page).read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(sh|python|toml)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        else:
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert (program, invoke(arguments)) == ("regimescan", 0), arguments
    pictures = set(re.findall(r'(?:--plot |--out |savefig\(")(\w+\.(?:png|pdf))', text))
    assert len(pictures) >= 3
    assert all(Path(name).stat().st_size > 5000 for name in pictures)
    return names


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/scipy.md"])
def test_the_code_runs(page):
    follow(page)


def test_the_recipes_find_the_parasitoids_threshold():
    """The parasitoid invades a host at rest if a*c*K > 1."""
    names = follow("docs/recipes.md")
    coexist, table = names["coexist"].sel(r=slice(0, 1.9), a=slice(0, 2)), names["table"]
    assert (coexist == (coexist.a > 1)).all()
    assert (table.coexist == (table.a * table.c * table.K > 1)).mean() > 0.99
    assert [names["limits"][name]["down to"] for name in "aKc"] == pytest.approx([0.5] * 3, rel=0.008)
    whole = scan.run(names["model"], {"a": names["wider"].a.values, "r": names["axes"]["r"]})
    np.testing.assert_array_equal(names["wider"].regime, whole.regime)


def test_the_notebook_runs_and_shows_progress(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    shown = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *more):
            shown.append(message["content"].get("data", {}))
            return super().process_message(message, *more)

    notebook = Client(nbformat.read(ROOT / "examples" / "notebook.ipynb", 4), timeout=600).execute()
    html = "".join(data.get("text/html", "") for data in shown)
    assert all(
        words in html for words in ("scanning <progress", "next w =", "survivors", "Open the explorer")
    )
    assert sum("image/png" in data for data in shown) == 2
    assert "<progress" not in nbformat.writes(notebook)
    assert (tmp_path / "abel.csv").stat().st_size > 5000


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
