"""Every command and option is documented, in its help and in the manual."""

import re
import shlex
from pathlib import Path

import click
import pytest
from kbstore.cli._group import COMMANDS, find_command

import kbstore
from kbstore._inputs import FORMATS

MANUAL = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_uses_real_options(kb, name):
    example = kb(name, "--help").stdout.partition("Example:")[2].partition("Options:")[0]
    lines = re.findall(rf"kb {name}\b(?:(?! \| kb ).)*", example)
    assert lines
    for line in lines:
        assert {word for word in shlex.split(line) if word[:2] == "--"} <= set(find_command(name).options())


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_each_command_and_option(name):
    section = re.search(rf"^## kb {name}\n(.*?)(?=^## |\Z)", MANUAL, re.MULTILINE | re.DOTALL)[1]
    shared = re.findall(rf"^\| `(--[\w-]+) .*`{name}`", MANUAL.partition("## kb ")[0], re.MULTILINE)
    documented = {"--db", "--functions", "--strict", *shared, *re.findall(r"--[\w-]+", section)}
    options = [each for each in find_command(name).params if isinstance(each, click.Option)]
    assert {each.opts[0] for each in options} <= documented
    assert all(each.help for each in options)


def test_the_help_of_load_names_every_format(kb):
    assert set(FORMATS) <= set(re.findall(r"\w+", kb("load", "--help").stdout))


def test_the_list_of_commands_has_whole_summaries(kb):
    listed = kb("--help").stdout.partition("Commands:\n")[2].splitlines()
    assert [line.split()[0] for line in listed] == list(COMMANDS)
    assert not any(line.endswith("...") for line in listed)


def test_help_is_also_a_verb(kb):
    assert kb("help").stdout == kb("--help").stdout
    assert kb("help", "ask").stdout == kb("ask", "--help").stdout


def test_version(kb):
    assert kb("--version").stdout == f"kb {kbstore.__version__}\n"


def test_no_command_shows_the_help(kb):
    assert "Commands:" in kb(status=2).stderr


@pytest.mark.parametrize(
    ("args", "said"),
    [
        (["aks", "x"], "did you mean `ask`"),
        (["ask", "x", "--cuont"], "--count"),
        (["ask", "susan", "isa", "human"], "quotes"),
        (["ask", "x", "--limit"], "--limit"),
        (["ask", "x", "--limit", "-1"], "--limit"),
        (["tell"], "SENTENCE"),
        (["retract"], "--rule"),
        (["backup", "-"], "kb export"),
        (["tell", "a", "--db", ""], "--db"),
    ],
)
def test_a_wrong_command_line_says_what_to_do(kb, args, said):
    assert said in kb(*args, status=2).stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("line", "offered"),
    [("kb wh", ["why", "why-not"]), ("kb ask --co", ["--count"]), ("kb ask x --format j", ["jsonl"])],
)
def test_shell_completion(kb, monkeypatch, line, offered):
    monkeypatch.setenv("_KB_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", line)
    monkeypatch.setenv("COMP_CWORD", str(line.count(" ")))
    assert kb().stdout.split() == [f"plain,{word}" for word in offered]
