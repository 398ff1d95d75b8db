"""`kb tell`, `kb retract` and `kb load`."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import click

from kbstore._api.for_cli import NEGATIONS, SENTENCE_FORMATS, retract_together, syntax_of

from ._command import PATH, checked_text, command, max_steps_option, memory_option, sentence_text
from ._progress import progress_bar
from ._store import StoreOptions
from ._summary import report_changes, report_diff, report_load, report_load_json, report_notices
from ._terminal import note, show

_format_option = click.option(
    "--format", type=click.Choice(SENTENCE_FORMATS), help="The sentences' syntax.  [default: the store's]"
)
_negation_option = click.option(
    "--negation",
    type=click.Choice(NEGATIONS),
    default="omission",
    help="In holmes rules, whether `not P` means that P is absent (the default) or matches a fact `not P`.",
)
_backward_option = click.option(
    "--backward", is_flag=True, help="Read another system's rules as backward rules."
)
_diff_option = click.option(
    "--diff",
    type=checked_text,
    multiple=True,
    callback=lambda _context, _option, patterns: list(patterns) or None,
    metavar="PATTERN",
    help="Print the facts of this pattern that came (+) and went (-). Repeatable.",
)
_dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Report what would change, and change nothing."
)
_profile_option = click.option(
    "--profile", is_flag=True, help="Report each rule's time, matches and new facts."
)


@command
@click.argument("sentences", nargs=-1, required=True, type=sentence_text, metavar="SENTENCE...")
@click.option("--source", type=checked_text, metavar="NAME", help="The source that the sentences belong to.")
@_format_option
@_negation_option
@_backward_option
@click.option("--trace", is_flag=True, help="Print each fact and specialised rule as it is added.")
@_diff_option
@_dry_run_option
@_profile_option
@max_steps_option
@memory_option
def tell(store: StoreOptions, sentences: tuple[str, ...], trace: bool, **options: Any) -> None:
    """Add facts and rules, and all that follows from them.

    Each argument holds one or more sentences, and `-` reads them from stdin. All go in, or none.

    \b
    Example:
      kb tell 'susan isa human' 'human is animal'
      kb tell 'rule inherit: ?x isa ?y, ?y is ?z -> ?x isa ?z' --trace
    """
    with store.writing(dry_run=options["dry_run"]) as kb:
        changes = kb.tell_many(sentences, trace=_trace if trace else None, **options)
        syntax = syntax_of(kb)
    report_changes([changes], options["dry_run"], options["profile"])
    report_diff(changes, syntax)


def _trace(line: str) -> None:
    with suppress(BrokenPipeError):  # `| head` must not undo the change
        show(line)


@command
@click.argument("sentences", nargs=-1, type=sentence_text, metavar="[SENTENCE]...")
@click.option(
    "--rule",
    "rules",
    type=checked_text,
    multiple=True,
    metavar="NAME",
    help="Take back this rule. Repeatable.",
)
@click.option(
    "--source",
    type=checked_text,
    metavar="NAME",
    help="Alone, take back this whole source. With sentences or rules, take them from this source only.",
)
@_format_option
@_diff_option
@_dry_run_option
@max_steps_option
@memory_option
def retract(
    store: StoreOptions,
    sentences: tuple[str, ...],
    rules: tuple[str, ...],
    source: str | None,
    format: str | None,
    diff: list[str] | None,
    dry_run: bool,
) -> bool:
    """Take back told facts or rules.

    All that depended on them alone goes too. A fact may have variables, and then every told fact that
    matches goes. The status is 1 if nothing matched.

    \b
    Example:
      kb retract 'susan isa ?'
      kb retract --rule inherit
      kb retract --source hr
    """
    if not sentences and not rules and source is None:
        raise click.UsageError("Say what to retract: a SENTENCE, --rule NAME or --source NAME.")
    steps: list[dict[str, Any]] = [
        {"sentence": each, "source": source, "format": format} for each in sentences
    ]
    steps += [{"rule": name, "source": source} for name in rules]
    with store.writing(dry_run=dry_run) as kb:
        # One step is a transaction by itself, and a large one is cheaper without a savepoint's undo log.
        if steps[1:]:
            changes = retract_together(kb, steps, diff, dry_run)
        else:
            changes = [kb.retract(**(steps[0] if steps else {"source": source}), diff=diff, dry_run=dry_run)]
        syntax = syntax_of(kb)
    if not any(changes):
        for step in changes:
            report_notices(step)
        note("nothing matched")
        return False
    report_changes(changes, dry_run)
    report_diff(changes[-1], syntax)
    return True


@command
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option(
    "--as",
    "template",
    type=checked_text,
    metavar="TEMPLATE",
    help="The facts to make of each row: ?1 is the first column, and ?name the one with that header.",
)
@click.option(
    "--format",
    metavar="FORMAT",
    help="kb, holmes, datalog, souffle, sexp, csv, tsv, facts, json, jsonl, excel, parquet, askcsv, "
    "asktsv, ntriples, nquads, turtle, trig, n3, rdfxml or jsonld.  [default: by extension]",
)
@click.option(
    "--source",
    type=checked_text,
    metavar="NAME",
    help="The source to load into.  [default: each file's path]",
)
@click.option("--replace", is_flag=True, help="Make the source hold exactly this input, by difference.")
@click.option("--allow-empty", is_flag=True, help="Let an input with nothing in it replace a source.")
@_diff_option
@_dry_run_option
@click.option("--rejects", type=PATH, metavar="FILE", help="Write bad rows to this file, and load the rest.")
@click.option(
    "--text",
    type=checked_text,
    multiple=True,
    metavar="COLUMN",
    help="Keep this column as text, even where it reads as a number. Repeatable.",
)
@click.option(
    "--number",
    type=checked_text,
    multiple=True,
    metavar="COLUMN",
    help="Read this column as numbers, with signs and currency marks; any other cell is a bad row. "
    "Repeatable.",
)
@click.option(
    "--null",
    type=checked_text,
    multiple=True,
    metavar="WORD",
    help="Read this word as an empty cell. Repeatable.",
)
@click.option(
    "--dates", metavar="dmy|mdy", help="Whether dates have the day or the month first.  [default: detected]"
)
@click.option(
    "--sheet", type=checked_text, metavar="NAME", help="The workbook's sheet.  [default: the first shown]"
)
@click.option("--encoding", metavar="NAME", help="The files' encoding.  [default: detected]")
@click.option(
    "--delimiter", metavar="CHAR", help="What separates cells, such as ; or tab.  [default: detected]"
)
@click.option(
    "--skip", type=click.IntRange(min=0), default=0, metavar="N", help="Pass over the first N lines."
)
@click.option("--decimal", metavar="CHAR", help="The decimal mark in numbers, such as ','.")
@click.option("--thousands", metavar="CHAR", help="The thousands separator in numbers.")
@_negation_option
@_backward_option
@click.option(
    "--facts", type=PATH, metavar="DIR", help="Where a Soufflé program's inputs are.  [default: beside it]"
)
@click.option(
    "--output", type=PATH, metavar="DIR", help="Write a Soufflé program's outputs here; - is stdout."
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary on stdout, as one line of JSON.")
@_profile_option
@max_steps_option
@memory_option
def load(store: StoreOptions, files: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Load files of sentences or tables: all of them, or none.

    `-` is stdin, and a file may be packed. Readers see the old state until the load is complete.

    \b
    Example:
      kb load rules.kb
      kb load edges.tsv --as '?1 is ?2'
      kb load staff.csv --as '?id name ?name, ?id in ?team' --source hr --replace
    """
    dry_run = options["dry_run"]
    with store.writing(dry_run=dry_run) as kb, progress_bar() as progress:
        changes = kb.load(list(files), progress=progress, **options)
        syntax = syntax_of(kb)
    if as_json:
        report_load_json(changes, dry_run, options["profile"], None if options["diff"] is None else syntax)
    else:
        report_load(changes, dry_run, options["profile"], options["rejects"])
        report_diff(changes, syntax)
