"""`kb rules`, `kb lint`, `kb describe`, `kb stats` and `kb export`: what a store holds."""

from __future__ import annotations

import os
import sys

import click

from kbstore._api.for_cli import SENTENCE_FORMATS, rule_lines

from ._command import PATH, command, max_steps_option, memory_option, sentence_text
from ._store import StoreOptions
from ._terminal import counted, note, show, show_json, size_text

_RULES_NAMED = 8
_json_option = click.option("--json", "as_json", is_flag=True, help="Print one line of JSON.")


@command
@click.argument("pattern", required=False, type=sentence_text)
@click.option("--specialised", is_flag=True, help="List the stored specialised rules instead.")
def rules(store: StoreOptions, pattern: str | None, specialised: bool) -> bool:
    """List the told rules, one a line.

    With PATTERN, list only those with a condition or conclusion that fits it. The status is 1 if none does.

    \b
    Example:
      kb rules
      kb rules '?x isa ?y' --specialised
    """
    found = False
    with store.reading() as kb:
        for line in rule_lines(kb, pattern, specialised):
            show(line)
            found = True
    return found or pattern is None


@command
@click.argument("files", nargs=-1, type=PATH, metavar="[FILE]...")
@click.option(
    "--format", type=click.Choice(SENTENCE_FORMATS), help="The files' syntax.  [default: by extension]"
)
@max_steps_option
def lint(store: StoreOptions, files: tuple[str, ...], format: str | None) -> bool:
    """Report what may be mistakes, and change nothing.

    It reads files of sentences, on top of the store if there is one; or with no FILE, the store's own rules.
    The status is 1 if there are findings.

    \b
    Example:
      kb lint rules.kb
    """
    with store.reading(temporary=bool(files) and not os.path.exists(store.db)) as kb:
        findings = kb.lint(files, format=format)
    for finding in findings:
        show(finding)
    return not findings


@command
@_json_option
def describe(store: StoreOptions, as_json: bool) -> None:
    """Show the kinds of fact in the store.

    Each is a pattern to ask, with its counts, an example and the rules that give it. A count that starts
    with ~ is an estimate.

    \b
    Example:
      kb describe
    """
    with store.reading() as kb:
        kinds = kb.describe()
    if as_json:
        show_json(kinds)
        return
    if not kinds:
        note("the store has no facts")
    for kind in kinds:
        about = "~" * kind["estimated"]
        facts, told, derived = (
            f"{about * bool(kind[name])}{kind[name]:,}" for name in ("facts", "told", "derived")
        )
        show(
            f"{kind['pattern']}\n  facts    {facts}{' (an estimate)' * kind['estimated']}: {told} told, "
            f"{derived} derived"
        )
        if kind["example"]:
            show(f"  example  {kind['example']}")
        if names := kind["rules"]:
            more = f", and {len(names) - _RULES_NAMED:,} more" * (len(names) > _RULES_NAMED)
            show(f"  rules    {', '.join(names[:_RULES_NAMED])}{more}")


@command
@_json_option
def stats(store: StoreOptions, as_json: bool) -> None:
    """Show counts, sizes, sources and indexes.

    \b
    Example:
      kb stats
      kb stats --json
    """
    with store.reading() as kb:
        figures = dict(kb.stats())
    if as_json:
        show_json(figures)
        return
    sources, indexes = figures.pop("sources"), figures.pop("indexes")
    for name, value in figures.items():
        text = f"{value:,}" if type(value) is int else str(value)
        show(
            f"{name.replace('_', ' '):18}{text:>14}" + (f"  ({size_text(value)})" if name == "bytes" else "")
        )
    for name, held in sources.items():
        show(f"source {name}: {counted(held['facts'], 'fact')}, {counted(held['rules'], 'rule')}")
    for index in indexes:
        show(f"index {index}")


@command
@click.option("--derived", is_flag=True, help="Add the derived facts.")
@click.option(
    "--format",
    type=click.Choice(["kb", "ntriples", "turtle"]),
    default="kb",
    help="Our own sentences (the default), or only the facts that are RDF triples.",
)
@memory_option
def export(store: StoreOptions, derived: bool, format: str) -> None:
    """Print the told facts and rules.

    The text loads back to the same store, with its sources, rule names, indexes and grammar.

    \b
    Example:
      kb export > all.kb
      kb --db copy.db load all.kb
      kb export --derived --format turtle > closure.ttl
    """
    with store.reading() as kb:
        kb.export(sys.stdout, derived=derived, format=format, notice=lambda text: note(f"notice: {text}"))
