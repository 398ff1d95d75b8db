"""What a writing command says when it has finished."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from kbstore import Changes, RuleProfile
from kbstore._api.for_cli import Syntax, is_automatic

from ._terminal import counted, json_text, note, show, write

_COUNTS = (
    "read",
    "added",
    "removed",
    "derived",
    "underived",
    "rules_added",
    "rules_removed",
    "skipped",
    "rejected",
)
_DRY_RUN = "dry run, nothing stored: "
_FACTS_PRINTED_AT_ONCE = 1000
_RULES_IN_PROFILE = 30
_TEXT_IN_PROFILE = 200


def report_changes(steps: Sequence[Changes], dry_run: bool, profile: bool = False) -> None:
    """One line for a tell, or for the retractions of one command."""
    for step in steps:
        report_notices(step)
        if profile:
            _profile(step)
    total = {name: sum(getattr(step, name) for step in steps) for name in _COUNTS}
    parts = [
        f"{verb} {what}"
        for verb in ("added", "removed")
        if (what := _facts_and_rules(total[verb], total[f"rules_{verb}"]))
    ]
    net = total["derived"] - total["underived"]
    if net:
        parts.append(
            f"derived {counted(net, 'fact')}" if net > 0 else f"withdrew {counted(-net, 'derived fact')}"
        )
    summary = "; ".join(parts) or ("no fact or rule came or went" if any(steps) else "nothing new")
    note(_DRY_RUN * dry_run + summary)


def report_diff(changes: Changes, syntax: Syntax) -> None:
    for sign, facts in ("+", changes.appeared), ("-", changes.vanished):
        for texts in _in_batches(facts, syntax):
            show("\n".join([f"{sign} {text}" for text in texts]))


def _in_batches(facts: Iterable[Any], syntax: Syntax) -> Iterator[list[str]]:
    texts = (syntax.fact_text(each if type(each) is tuple else syntax.to_fact(each)) for each in facts)
    while some := list(islice(texts, _FACTS_PRINTED_AT_ONCE)):
        yield some


def report_load(changes: Changes, dry_run: bool, profile: bool, rejects: str | None) -> None:
    report_notices(changes)
    if profile:
        _profile(changes)
    for line in changes.printed:
        write(line + "\n")
    parts = [f"{name} {getattr(changes, name):,}" for name in ("read", "added", "removed", "derived")]
    parts += [
        f"{label} {number:,}"
        for label, number in [
            ("no longer derived", changes.underived),
            ("rules added", changes.rules_added),
            ("rules removed", changes.rules_removed),
        ]
        if number
    ]
    parts.append(f"skipped {changes.skipped:,}")
    if changes.rejected:
        parts.append(f"rejected {changes.rejected:,} (see {rejects})")
    note(f"{_DRY_RUN * dry_run}{', '.join(parts)} in {changes.seconds:.2f} s")


def report_load_json(changes: Changes, dry_run: bool, profile: bool, diff: Syntax | None) -> None:
    """With a `diff`, its facts are streamed into the same line."""
    report_notices(changes)
    summary: dict[str, object] = {name: getattr(changes, name) for name in _COUNTS}
    summary |= {"seconds": round(changes.seconds, 3), "dry_run": dry_run, "notices": changes.notices}
    if changes.printed:
        summary["printed"] = changes.printed
    if profile:
        fields = ("rule", "seconds", "matches", "new_facts", "text", "place")
        summary["profile"] = [{name: getattr(row, name) for name in fields} for row in changes.profile]
    write(json_text(summary)[:-1])
    for name in ("appeared", "vanished") if diff else ():
        assert diff is not None
        write(f', "{name}": [')
        for at, texts in enumerate(_in_batches(getattr(changes, name), diff)):
            write(", " * bool(at) + json_text(texts)[1:-1])
        write("]")
    write("}\n")


def _facts_and_rules(facts: int, rules: int) -> str:
    return " and ".join(
        counted(number, noun) for number, noun in ((facts, "fact"), (rules, "rule")) if number
    )


def report_notices(changes: Changes) -> None:
    for notice in changes.notices:
        note(f"notice: {notice}")


def _described(row: RuleProfile) -> str:
    text = f"  {row.text[:_TEXT_IN_PROFILE]}" if is_automatic(row.rule) else ""
    return f"{row.rule}{row.place and '  '}{row.place}{text}"


def _profile(changes: Changes) -> None:
    rows = sorted(changes.profile, key=lambda row: -row.seconds)
    note(f"{'seconds':>9} {'matches':>13} {'new facts':>13}  rule")
    for row in rows[:_RULES_IN_PROFILE]:
        note(f"{row.seconds:9.3f} {row.matches:13,} {row.new_facts:13,}  {_described(row)}")
    if rest := rows[_RULES_IN_PROFILE:]:
        note(f"{sum(row.seconds for row in rest):9.3f} {'':27}  {counted(len(rest), 'quicker rule')}")
