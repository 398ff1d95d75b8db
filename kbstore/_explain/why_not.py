"""Why a fact does not hold: for each rule that could give it, the match that comes nearest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .._backward.goals import canonical, ground_names, ground_values, readable, readable_condition
from .._backward.guard import SearchGuard
from .._backward.ordering import breadth, can_run, without
from .._backward.rule_finder import RuleFinder
from .._backward.search import Search
from .._backward.solving import first_match, solutions
from .._backward.view import StoreView
from .._errors import RuleError
from .._language.core import Absence, Aggregation, Body, Disjunction, Negative, Positive, Subgoal
from .._language.lowering import lower
from .._language.terms import Bindings, Pattern
from .._syntax.escaping import escaped

# How many partial matches of one rule are tried in search of a nearer one.
_MOST_TRIES = 5000

Status = Literal["holds", "missing", "blocked", "fails", "untested"]


class Finding(NamedTuple):
    """One condition, with the values found for it. `detail` is the fact that blocks a `not`, or an error."""

    status: Status
    text: str
    detail: str = ""


class Attempt(NamedTuple):
    """A rule's name and text, and a finding for each of its conditions, in the order written."""

    rule: str
    text: str
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class WhyNot:
    """The rules that could give a fact, nearest first. `str()` gives a report.

    `holds` is true if the fact holds after all; then there are no attempts.
    """

    fact: str
    holds: bool
    attempts: tuple[Attempt, ...]

    def _repr_html_(self) -> str:
        from html import escape

        return f"<pre>{escape(str(self))}</pre>"

    def __str__(self) -> str:
        if self.holds:
            return escaped(f"{self.fact} holds; `why` shows its proof")
        lines = [
            f"{self.fact} does not hold" + ("" if self.attempts else ": it is not told, and no rule gives it")
        ]
        for attempt in self.attempts:
            lines += ["", attempt.text]
            for status, text, detail in attempt.findings:
                note = f"  [{'by ' * (status == 'blocked')}{detail}]" if detail else ""
                lines.append(f"  {status:<8}  {text}{note}")
            if all(finding.status == "holds" for finding in attempt.findings):
                lines.append("  It has fired, and its conclusion has since been retracted.")
        return "\n".join(map(escaped, lines))


def why_not(view: StoreView, fact: Pattern, max_steps: int | None) -> WhyNot:
    search, text, goal = (
        Search(view, SearchGuard(view, max_steps)),
        view.syntax.fact_text(fact),
        canonical(fact, {})[0],
    )
    try:
        if first_match(search, goal) is not None:
            return WhyNot(text, True, ())
    except RuleError:
        pass  # The findings will show the error beside its condition.
    uses = RuleFinder(view, None).uses(goal)
    attempts = dict.fromkeys(
        _attempt(search, use.body, bindings) for use, bindings in uses if not use.accidental
    )
    return WhyNot(text, False, tuple(sorted(attempts, key=_distance)))


def _distance(attempt: Attempt) -> tuple[int, int]:
    holding = sum(finding.status == "holds" for finding in attempt.findings)
    return len(attempt.findings) - holding, -holding


class _Partial(NamedTuple):
    rest: tuple[int, ...]
    bindings: Bindings
    unmet: tuple[int, ...]


def _attempt(search: Search, body: Body, bindings: Bindings) -> Attempt:
    assert body.rule
    nearest = _nearest(search, body, bindings)
    findings = tuple([_finding(search, body, index, nearest) for index in body.everything])
    return Attempt(str(body.rule.name), search.view.syntax.rule_text(body.rule), findings)


def _nearest(search: Search, body: Body, bindings: Bindings) -> _Partial:
    """Branch and bound, for the values that leave the fewest conditions unmet."""
    best: _Partial | None = None
    branches, tries = [iter([_Partial(body.everything, bindings, ())])], 0
    while branches and (best is None or (len(best.unmet) > 1 and tries < _MOST_TRIES)):
        partial = next(branches[-1], None)
        tries += 1
        if partial is None:
            branches.pop()
        elif best is None or len(partial.unmet) < len(best.unmet):
            if partial.rest:
                branches.append(_next_partials(search, body, partial))
            else:
                best = partial
    assert best
    return best


def _next_partials(search: Search, body: Body, partial: _Partial) -> Iterator[_Partial]:
    """Each way to meet one more condition, and then the choice of leaving it unmet."""
    rest, bindings, unmet = partial
    ground = ground_names(body.names, bindings)
    ready = [index for index in rest if can_run(body.subgoals[index], ground)]
    if not ready:
        yield _Partial((), bindings, unmet + rest)
        return
    index = min(ready, key=lambda each: breadth(body.subgoals[each].names, ground))
    rest = without(rest, index)
    try:
        for found in solutions(search, body, index, bindings):
            yield _Partial(rest, found, unmet)
    except RuleError:
        pass
    yield _Partial(rest, bindings, (*unmet, index))


def _finding(search: Search, body: Body, index: int, nearest: _Partial) -> Finding:
    condition, bindings, syntax = body.subgoals[index], nearest.bindings, search.view.syntax
    text = syntax.condition_text(readable_condition(body.written[index], bindings))
    if index not in nearest.unmet:
        return Finding("holds", text)
    if not can_run(body.subgoals[index], ground_names(body.names, bindings)):
        return Finding("untested", text)
    try:
        if isinstance(condition, Negative):
            blocker = first_match(search, canonical(condition.pattern, bindings)[0])
            if blocker is not None:
                return Finding("blocked", text, syntax.fact_text(readable(blocker, {})))
        if next(solutions(search, body, index, bindings), None) is not None:
            return Finding("holds", text)
        if isinstance(condition, Absence):
            return Finding("blocked", text, _first_match_of(search, condition, bindings))
        return Finding(
            "missing" if isinstance(condition, Positive | Disjunction) else "fails",
            text,
            _actual(search, condition, bindings),
        )
    except RuleError as error:
        return Finding("fails", text, error.cause)


def _first_match_of(search: Search, absence: Absence, bindings: Bindings) -> str:
    inner = lower(
        [readable_condition(each, ground_values(absence.names, bindings)) for each in absence.body.written]
    )
    values = dict(zip(inner.names, next(search.rows(inner, inner.names)), strict=True))
    return ", ".join(
        search.view.syntax.condition_text(readable_condition(each, values)) for each in inner.written
    )


def _actual(search: Search, condition: Subgoal, bindings: Bindings) -> str:
    """What an aggregate came to, where that was not what was needed."""
    if not isinstance(condition, Aggregation):
        return ""
    total = search.total(condition, bindings)
    return "it has no value" if total is None else f"it is {search.view.syntax.value_text(total)}"
