"""What may be a mistake in stored rules."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from itertools import islice

from .._backward.view import StoreView
from .._errors import RuleError
from .._forward.rule_notices import blind_feeds
from .._language.lowering import lower
from .._language.sentences import Compare, Match, Not, Rule, flattened, rule_variables
from .._language.terms import Pattern, Var
from .._language.unify import overlap_as_written
from .._notices import Notices
from .._query.queries import Query
from .._rules.engine import Engine
from .._schema.rulebook import StoredRule
from .._syntax.native.doubts import doubts_of_rule

# Words are not kept in alphabetical order, so the nearest is sought among so many facts.
_FACTS_SEARCHED = 50_000
_ANY_WORD = Var("any word")


def findings_in(engine: Engine, rules: list[StoredRule], with_notices: bool) -> Iterator[str]:
    """With `with_notices`, also what telling the rules again would say."""
    view = StoreView(engine)
    for rule in map(engine.rules.written, rules):
        where = f"{rule.place}: " * bool(rule.place) + f"rule {rule.name if rule.place else rule.label}"
        found = [*_single_variables(rule), *_unmatched_patterns(view, rule), *blind_feeds(engine, rule)]
        if with_notices:
            found += doubts_of_rule(rule)
            yield from _mixed_orders(engine, rule)
        yield from (f"{where}: {text}" for text in found)


def _single_variables(rule: Rule) -> Iterator[str]:
    uses = Counter(var.name for var in rule_variables(rule) if not var.nameless)
    for name in (name for name, count in uses.items() if count == 1 and name[0] != "_"):
        near = get_close_matches(name, [other for other in uses if other != name], 1)
        yield (
            f"?{name} is used only once; {f'did you mean ?{near[0]}? If not, ' if near else ''}write "
            f"`?` for any value"
        )


def _unmatched_patterns(view: StoreView, rule: Rule) -> Iterator[str]:
    for condition in flattened(rule.conditions):
        is_asked = isinstance(condition, Match) and condition.ask
        if isinstance(condition, Match | Not) and not is_asked and not any(_sources(view, condition.pattern)):
            near = _nearest_word(view, condition.pattern)
            yield f"no fact or conclusion can match `{view.syntax.fact_text(condition.pattern)}`{near}"


def _sources(view: StoreView, pattern: Pattern) -> Iterator[Pattern]:
    """The conclusions and the facts that fit it."""
    for rule in view.rules_concluding(pattern):
        for conclusion, deletes in rule.conclusions:
            if not deletes and overlap_as_written(conclusion, pattern):
                yield conclusion
    yield from view.matches(pattern)


def _nearest_word(view: StoreView, pattern: Pattern) -> str:
    for at, word in enumerate(pattern):
        if isinstance(word, str):
            others = islice(_sources(view, (*pattern[:at], _ANY_WORD, *pattern[at + 1 :])), _FACTS_SEARCHED)
            words = {each[at] for each in others if isinstance(each[at], str)}
            by_fold = {str(each).casefold(): each for each in sorted(words, key=str)}
            if near := get_close_matches(word.casefold(), by_fold, 1):
                return (
                    f"; for `{view.syntax.value_text(word)}`, "
                    f"did you mean `{view.syntax.value_text(by_fold[near[0]])}`?"
                )
    return ""


def _mixed_orders(engine: Engine, rule: Rule) -> list[str]:
    if rule.kind == "backward" or not any(
        isinstance(each, Compare) and each.operator[0] in "<>" for each in flattened(rule.conditions)
    ):
        return []
    notices = Notices(False)
    with suppress(RuleError):
        for _ in engine.queries.run(Query(rule.conditions, (), lower(rule.conditions).names), {}, notices):
            if notices.texts:
                break
    return [text.replace("the query", f"rule {rule.label}", 1) for text in notices.texts]
