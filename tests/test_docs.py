"""Runs the examples of the README, docs/ and examples/. A page has one folder, with a copy of examples/.

In a `console` block, a line that starts with `$ ` is a command for bash, and `> ` continues it. The lines
after it are all of its stdout, in any order. With none, stdout is not checked, and the command must succeed.
The `python` blocks of a page share one namespace.
"""

import re
import shutil
from pathlib import Path

import pytest
from shell import run_in_bash

import kbstore

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
STEP = re.compile(r"^\$ ((?:.*\\\n)*.*\n(?:>(?: .*)?\n)*)((?:(?!\$ ).*\n)*)", re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]


def blocks(page):
    """Each block that is to be run, with its language and the number of lines before it."""
    text = page.read_text(encoding="utf-8")
    found = [(each[1], each[2], text.count("\n", 0, each.start(2))) for each in BLOCK.finditer(text)]
    return [block for block in found if block[0] in ("console", "python")]


def name(page):
    return str(page.relative_to(ROOT))


def lines(text):
    return sorted(line.rstrip() for line in text.splitlines() if line.strip())


def run_console(block, place):
    assert block.startswith("$ "), f"{place}: a console block starts with a command"
    for command, expected in STEP.findall(block):
        script = re.sub(r"^>(?: |$)", "", command, flags=re.MULTILINE)
        done = run_in_bash(script)
        report = f"{place}\n$ {script}{done.stderr}"
        assert "notice:" not in done.stderr or "kb load" in script, report
        if lines(expected):
            assert lines(done.stdout) == lines(expected), report
        else:
            assert done.returncode == 0, report


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=name)
def test_the_examples_run_as_shown(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KB_DB", raising=False)
    namespace = {"__name__": "__main__"}
    for language, block, offset in blocks(page):
        if language == "console":
            run_console(block, f"{name(page)}:{offset + 1}")
        else:
            exec(compile("\n" * offset + block, page, "exec", dont_inherit=True), namespace)


@pytest.mark.parametrize("rules", sorted(ROOT.glob("examples/**/*.kb")), ids=name)
def test_the_rules_of_the_examples_raise_no_notice(rules):
    with kbstore.open(grammar=next(rules.parent.glob("*.peg"), None), strict=True) as kb:
        assert kb.load(rules).rules_added


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
