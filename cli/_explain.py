"""`kb why` and `kb why-not`."""

from __future__ import annotations

from typing import Literal

import click

from ._command import command, max_steps_option, sentence_text
from ._store import StoreOptions
from ._terminal import note, show


@command
@click.argument("fact", type=sentence_text)
@click.option("--all", "every", is_flag=True, help="Show every match of a rule that gives the fact.")
@click.option(
    "--format",
    type=click.Choice(["text", "json", "dot", "html"]),
    default="text",
    help="A tree of text (the default), JSON, a Graphviz graph, or a web page with folding branches.",
)
@max_steps_option
def why(store: StoreOptions, fact: str, every: bool, format: Literal["text", "json", "dot", "html"]) -> bool:
    """Show a shortest proof of a fact.

    The proof goes down to told facts and their sources. The status is 1 if the fact does not hold.

    \b
    Example:
      kb why 'susan isa animal'
      kb why 'susan isa animal' --format html > proof.html
    """
    with store.reading() as kb:
        proof = kb.why(fact, all=every)
    if proof is None:
        note(f"`{fact.strip()}` does not hold; `kb why-not` says what is missing")
        return False
    show(proof.render(format).rstrip("\n"))
    return True


@command
@click.argument("fact", type=sentence_text)
@max_steps_option
def why_not(store: StoreOptions, fact: str) -> None:
    """Show what is missing for a fact to hold.

    For each rule that could give the fact, nearest first: the conditions that hold, those that are
    missing, and the facts that block a `not`.

    \b
    Example:
      kb why-not 'ann gets loan'
    """
    with store.reading() as kb:
        show(str(kb.why_not(fact)))
