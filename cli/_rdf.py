"""`kb prefix` and `kb rules-for`."""

from __future__ import annotations

import click

import kbstore
from kbstore._api.for_cli import RULE_SETS

from ._command import checked_text, command
from ._store import StoreOptions
from ._terminal import note, show, write


@command
@click.argument("name", required=False, type=checked_text)
@click.argument("iri", required=False, type=checked_text)
@click.option("--drop", is_flag=True, help="Remove the prefix NAME.")
def prefix(store: StoreOptions, name: str | None, iri: str | None, drop: bool) -> bool:
    """Let NAME:rest stand for <IRIrest>, or list the prefixes.

    Tables on a terminal and proofs then print IRIs in that short form. The status is 1 if there is no
    prefix NAME to show or drop.

    \b
    Example:
      kb prefix rdfs 'http://www.w3.org/2000/01/rdf-schema#'
      kb ask '?class rdfs:subClassOf ?parent'
    """
    if drop and (name is None or iri is not None):
        raise click.UsageError("--drop takes a NAME and no IRI.")
    if name is not None and iri is not None:
        with store.writing() as kb:
            kb.prefix(name, iri)
        return True
    with store.writing(create=False) if drop else store.reading() as kb:
        known = {each: start for each, start in kb.prefix().items() if name in (None, each, f"{each}:")}
        for each, start in known.items():
            if drop:
                kb.prefix(each, drop=True)
            else:
                show(f"{each}\t{start}")
    if name is not None and not known:
        note(f"there is no prefix {name}")
    return name is None or bool(known)


@command
@click.argument("name", type=click.Choice(RULE_SETS))
def rules_for(_: StoreOptions, name: str) -> None:
    """Print the rules of RDFS or of OWL 2 RL.

    \b
    Example:
      kb rules-for owl-rl | kb load - --source owl
    """
    write(kbstore.rules_for(name))
