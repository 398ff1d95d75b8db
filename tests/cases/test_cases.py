"""Runs the case files beside it. A bug that the command can show gets a case in one of them.

## title     starts a case, in an empty folder
$ command    runs in bash; `> ` continues it, and $DATA is the folder of public data sets
text         a line of its stdout; if there are any, they are all of it, in any order
~ text       its stdout or stderr contains this
[N]          its status, if that is not 0
# text       a comment
"""

import re
from pathlib import Path

import pytest
from shell import DATA, run_in_bash

COMMAND = re.compile(r"^\$ (.*\n(?:>(?: .*)?\n)*)((?:(?!\$ ).*\n)*)", re.MULTILINE)


def cases():
    for path in sorted(Path(__file__).parent.glob("*.t")):
        for case in re.split(r"^## ", path.read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]:
            title, _, text = case.partition("\n")
            yield pytest.param(text, id=f"{path.stem}: {title}")


def run_case(text):
    commands = COMMAND.findall(text)
    assert commands
    for command, after in commands:
        done = run_in_bash(re.sub(r"(?m)(?<=\n)>(?: |$)", "", command))
        report, status, lines = f"$ {command}{done.stdout}{done.stderr}", 0, []
        for line in after.splitlines():
            if line.startswith("~ "):
                assert line[2:] in done.stdout + done.stderr, report
            elif re.fullmatch(r"\[\d+\]", line):
                status = int(line[1:-1])
            elif line and not line.startswith("#"):
                lines.append(line)
        assert done.returncode == status, report
        assert not lines or sorted(done.stdout.splitlines()) == sorted(lines), report


@pytest.mark.parametrize("text", list(cases()))
def test_a_case(text, tmp_path, monkeypatch):
    if "$DATA" in text and not DATA.is_dir():
        pytest.skip("the public data sets are absent: see KB_TEST_DATA")
    monkeypatch.chdir(tmp_path)
    run_case(text)


@pytest.mark.parametrize(
    "wrong", ["$ echo a\nb\n", "$ echo a; echo b\na\n", "$ echo a\n~ b\n", "$ false\n", "$ true\n[1]\n"]
)
def test_the_runner_fails_a_wrong_case(wrong):
    with pytest.raises(AssertionError):
        run_case(wrong)
