"""`kb ask`."""

from __future__ import annotations

import os
import sys
from itertools import chain
from typing import Any

import click

import kbstore
from kbstore._api.for_cli import Syntax, answer_batches, reads_facts, syntax_of, write_parquet

from ._command import checked_text, command, max_steps_option, memory_option, sentence_text
from ._rows import FORMATS, write_rows
from ._store import StoreOptions
from ._terminal import counted, note, show


@command
@click.argument("query", type=sentence_text)
@click.option(
    "--format",
    type=click.Choice([*FORMATS, "parquet"]),
    help="How to print the answers.  [default: table on a terminal, else tsv]",
)
@click.option("--raw", is_flag=True, help="Do not guard formulas in CSV, or control characters in TSV.")
@click.option("--count", is_flag=True, help="Print only the number of answers.")
@click.option("--limit", type=click.IntRange(min=0), metavar="N", help="Stop after N answers.")
@click.option(
    "--order-by",
    type=checked_text,
    multiple=True,
    metavar="[-]?VARIABLE",
    help="Sort by this column, descending after a `-`. Repeatable.",
)
@click.option(
    "--offset", type=click.IntRange(min=0), default=0, metavar="N", help="Pass over the first N answers."
)
@click.option("--told", is_flag=True, help="Keep only answers that use told facts alone.")
@click.option("--derived", is_flag=True, help="Keep only answers that use a derived fact.")
@click.option(
    "--assume",
    type=sentence_text,
    multiple=True,
    metavar="SENTENCE",
    help="Answer as if this had been told. Nothing is stored. Repeatable.",
)
@click.option("--keep", is_flag=True, help="Tell the answers, so that they are stored.")
@click.option("--certainty", is_flag=True, help="Add each answer's certainty as a last column.")
@click.option("--min-certainty", type=float, metavar="C", help="Leave out answers less certain than C.")
@max_steps_option
@memory_option
def ask(store: StoreOptions, query: str, format: str | None, raw: bool, count: bool, **options: Any) -> bool:
    """Answer a query.

    QUERY is any conditions that a rule could have. With no variables the answer is yes or no. Otherwise
    each distinct answer is a line, with a column for each variable. The status is 1 if there is none.

    \b
    Example:
      kb ask 'susan isa animal'
      kb ask '?p earns ?pay, ?pay > 50000, not ?p is manager' --format csv
      kb ask '?p earns ?pay' --order-by '-?pay' --limit 5
      kb ask '?p gets loan' --assume 'ann has deposit'
    """
    certainty = options["certainty"]
    if format == "parquet" and not count and sys.stdout.isatty():
        raise click.UsageError("Parquet is not for a terminal: send it to a file with `> FILE`.")
    no_store = not (os.path.exists(store.db) or options["keep"]) and not reads_facts(query)
    with store.writing(create=False) if options["keep"] else store.reading(temporary=no_store) as kb:
        answers = kb.ask(query, **options)
        try:
            if count:
                number = answers.count()
                show(str(number))
                return number > 0
            if format == "parquet":
                return write_parquet(answers, sys.stdout.buffer) > 0
            if len(answers.columns) == (1 if certainty else 0):
                return _yes_or_no(answers, certainty)
            return _list(answers, syntax_of(kb), format or ("table" if sys.stdout.isatty() else "tsv"), raw)
        finally:
            for notice in answers.notices:
                note(f"notice: {notice}")


def _yes_or_no(answers: kbstore.Answers, certainty: bool) -> bool:
    first = answers.first()
    if first is None:
        show("no")
    else:
        show(f"yes\t{first['certainty']}" if certainty else "yes")
    return first is not None


def _list(answers: kbstore.Answers, syntax: Syntax, format: str, raw: bool) -> bool:
    batches = filter(None, answer_batches(answers))
    first = next(batches, None)  # so that a query that fails prints no header
    number = write_rows(format, answers.columns, chain([first], batches) if first else [], syntax, raw)
    if format == "table" and sys.stdout.isatty():
        note(counted(number, "answer") if number else "no answers")
    return number > 0
