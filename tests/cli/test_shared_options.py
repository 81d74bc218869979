"""Options that are declared once behave as if each function and command had written them out."""

import inspect
import pydoc
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from scan_helpers import cli

import scan
from scan._classify.engine.settings import Settings
from scan._classify.exponents.extras import Extras
from scan._run.request.from_options import extras_from, settings_from
from scan._run.request.options import DEFAULTS


def test_help_shows_and_explains_every_option():
    parameters = inspect.signature(scan.run).parameters
    assert {name: parameters[name].default for name in DEFAULTS} == DEFAULTS
    text = pydoc.render_doc(scan.run)
    assert "precision=None" in text and "**" not in text
    assert len(str(inspect.signature(scan.run))) < 500  # a few lines
    assert str(inspect.signature(scan.plot)).startswith("(ds, field='regime', ax=None, *, sel=None")
    assert [name for name in parameters if f" {name}: " not in scan.run.__doc__] == []


def test_every_option_reaches_what_uses_it():
    by_name = {field.name for field in (*fields(Settings), *fields(Extras))}
    assert set(DEFAULTS) - by_name == {"params", "initial", "populations", "starts", "workers"}
    assert (settings_from(DEFAULTS), extras_from(DEFAULTS)) == (Settings(), Extras())


@pytest.mark.parametrize(
    ("function", "keyword"), [("run", "max_tme"), ("orbit", "exponents"), ("trajectory", "starts")]
)
def test_a_keyword_that_a_function_lacks_is_refused(function, keyword):
    with pytest.raises(TypeError, match=rf"{function}\(\) got an unexpected keyword argument '{keyword}'"):
        getattr(scan, function)("ricker", **{keyword: 2})


@pytest.mark.parametrize(
    ("command", "absent"),
    [("run", []), ("explore", []), ("point", ["workers"]), ("orbit", ["exponents", "invasion"])],
)
def test_each_command_has_the_flags_of_its_group(capsys, command, absent):
    _, text, _ = cli(capsys, command, "--help")
    missing = [name for name in DEFAULTS if f"  --{name.replace('_', '-')} " not in text]
    assert missing == ["params", "initial", *absent] and "--set NAME=EXPRESSION" in text


def test_a_warning_names_the_callers_line():
    with pytest.warns(UserWarning, match="unresolved") as caught:
        scan.run("ricker", {"r": "3:4:20"}, max_time=8)
    assert caught[-1].filename == __file__


def test_mypy_checks_the_options_of_a_call(tmp_path):
    calls = [
        'scan.run("ricker", {"r": [1, 2]}, params={"r": 2}, step=0.1, invasion=True, workers=2)',
        'scan.run("ricker", max_tme=1)',
        'scan.orbit("ricker", {}, precision="64")',
        'scan.trajectory("ricker", starts=2)',
    ]
    (script := tmp_path / "calls.py").write_text("\n".join(["import scan", *calls]))
    command = [sys.executable, "-m", "mypy", script]
    lines = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True).stdout
    assert re.findall(r"calls.py:(\d+): error", lines) == ["3", "4", "5"], lines
