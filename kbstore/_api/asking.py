"""From a question to its answers: by a plan if stored facts settle it, else by a backward search."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence, Set
from functools import cache, lru_cache, partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

from .._errors import Error, InputError, Place
from .._kernel import Rows, are_plain, are_plain_bindings, read_few
from .._language.core import Positive
from .._language.lowering import lower
from .._language.safety import check_body, check_calls
from .._language.sentences import (
    Absent,
    Aggregate,
    Braced,
    Call,
    Compare,
    Condition,
    Either,
    Match,
    WrittenQuery,
    calls_made,
    condition_variables,
    fill_condition,
    flattened,
    patterns_read,
)
from .._language.terms import (
    MAX_CLAUSE_WORDS,
    Bindings,
    Fact,
    Pattern,
    Row,
    Term,
    Var,
    clause,
    fill,
    is_ground,
    names,
    variables,
)
from .._notices import Notices
from .._query.queries import Only, Query
from .._rules.engine import Engine
from .._schema.patterns import Role
from .._syntax import Syntax
from .._transactions.session import Session
from .answers import Answers
from .streaming import Batch

if TYPE_CHECKING:
    from .paging import Sorting

_LONGEST_CACHED = 2000
# Up to this many answers are read at once and kept, so that they need hold no snapshot.
_FEW = 250


class Paging(NamedTuple):
    order_by: tuple[str, ...]
    offset: int
    after: object


class Asking(NamedTuple):
    """The keywords of `ask` that shape its answers."""

    limit: int | None = None
    only: Only = None
    certainty: bool = False
    min_certainty: float | None = None
    max_steps: int | None = None
    paging: Paging | None = None


class ParsedQuery:
    """A query, read once, for any values of its parameters."""

    __slots__ = (
        "_body",
        "calls",
        "columns",
        "conditions",
        "doubts",
        "holes",
        "may_notice",
        "names_every_variable",
        "parameters",
        "pattern",
        "place",
        "queries",
    )

    def __init__(
        self, conditions: tuple[Condition, ...], parameters: tuple[str, ...], place: Place | None
    ) -> None:
        self.conditions, self.parameters, self.place = conditions, parameters, place
        found = names(var for condition in conditions for var in condition_variables(condition))
        require_known(parameters, found)
        self._body = body = lower(conditions, parameters)
        self.columns = tuple([name for name in body.columns if name not in parameters])
        self.names_every_variable = body.outer <= {*self.columns, *parameters}
        self.pattern: Pattern | None = None
        if len(body.subgoals) == 1 and isinstance(only := body.subgoals[0], Positive):
            self.pattern = only.pattern
        self.holes: list[tuple[int, str]] | None = None
        """If its parameters make it one fact, which needs no plan: the place and the name of each."""
        if self.pattern and all(
            is_ground(m) or (isinstance(m, Var) and m.name in parameters) for m in self.pattern
        ):
            self.holes = [(at, m.name) for at, m in enumerate(self.pattern) if isinstance(m, Var)]
        self.calls = any(True for _ in calls_made(conditions))
        self.doubts: list[str] = []
        if isinstance(conditions, WrittenQuery) and conditions.marks:
            from .._syntax.native.doubts import doubts_of

            self.doubts = doubts_of(conditions, conditions.marks)
        self.may_notice = bool(self.doubts) or any(
            isinstance(each, Compare) for each in flattened(conditions)
        )
        self.queries: dict[Only, Query] = {}

    def query(self, only: Only) -> Query:
        self.check()
        return self.queries.setdefault(only, Query(self.conditions, self.parameters, self.columns, only))

    def check(self) -> None:
        try:
            check_body(self._body, self.parameters)
        except Error as error:
            raise error._at(self.place) from None

    def require_closed(self) -> None:
        """Refuse a named variable that is no parameter, unless it is worked out or belongs to its braces."""
        worked_out = set(self.parameters)
        for each in flattened(self.conditions):
            if isinstance(each, Aggregate):
                worked_out.update(names(variables((each.result, each.value or ()))))
            elif isinstance(each, Compare) and each.operator == "=":
                sides = (each.left, each.right), (each.right, each.left)
                worked_out.update(
                    one.name for one, other in sides if isinstance(one, Var) and isinstance(other, Call)
                )
        for var in _wildcards(self.conditions, self._body.outer):
            if not (var.nameless or var.name in worked_out):
                raise InputError(
                    f"{var} has no value",
                    self.place,
                    "give it as a parameter; or write `?` for any value, or use `ask`",
                )

    def filled(self, bindings: Bindings) -> tuple[Condition, ...]:
        return (
            tuple([fill_condition(each, bindings) for each in self.conditions])
            if bindings
            else self.conditions
        )


def _wildcards(conditions: Sequence[Condition], outer: Set[str]) -> Iterator[Var]:
    """The variables that may be forgotten parameters. One that braces share is met outside them too."""
    for each in conditions:
        if isinstance(each, Either):
            yield from _wildcards(each.conditions, outer)
        elif isinstance(each, Braced):
            # An alternative's own variable is there to join. Used once, it would let anyone in.
            uses = list(condition_variables(each))
            inner = _wildcards(each.conditions, outer)
            yield from (var for var in inner if var.name in outer or uses.count(var) == 1)
        elif not isinstance(each, Absent | Aggregate):
            yield from condition_variables(each)


def read_question(syntax: Syntax, query: object, params: object) -> tuple[ParsedQuery, Bindings]:
    if type(params) is dict and syntax.identity is None and are_plain_bindings(params):
        bindings = params.copy()
    else:
        bindings = read_parameters(syntax, params)
    if not isinstance(query, str):
        return ParsedQuery(_conditions_of(syntax, query), tuple(bindings), None), bindings
    read = _read if len(query) <= _LONGEST_CACHED else _read.__wrapped__
    return read(syntax, query, *bindings), bindings


def _conditions_of(syntax: Syntax, query: object) -> tuple[Condition, ...]:
    if type(query) is tuple and 0 < len(query) <= MAX_CLAUSE_WORDS and are_plain(query):
        return (Match(query),)
    from .._syntax.object_sentences import query_of

    return query_of(syntax, query)


@lru_cache(maxsize=512)
def _read(syntax: Syntax, text: str, *parameters: str) -> ParsedQuery:
    return ParsedQuery(syntax.query(text), parameters, Place("<query>", 1, 0, text.partition("\n")[0]))


def read_pattern(syntax: Syntax, query: object, params: object, notices: Notices | None = None) -> Pattern:
    question, bindings = read_question(syntax, query, params)
    if question.pattern is None:
        raise InputError("expected one fact or pattern", question.place)
    if notices is not None:
        for doubt in question.doubts:
            notices.add(doubt, question.place)
    return clause(fill(question.pattern, bindings))


def read_parameters(syntax: Syntax, params: object) -> dict[str, Term]:
    if params is None:
        return {}
    if type(params) is dict or isinstance(params, Mapping):
        bindings = {}
        for name, value in params.items():
            bindings[str(name).removeprefix("?")] = syntax.to_term(value)
        return bindings
    raise InputError(f"parameters must be a mapping from names to values, not a {type(params).__name__}")


def require_known(parameters: tuple[str, ...], variables: list[str]) -> None:
    for name in parameters:
        if name not in variables:
            raise InputError(
                f"there is no variable ?{name} for the parameter {name!r}", hint="check its spelling"
            )


def answer(
    session: Session, question: ParsedQuery, bindings: Bindings, asking: Asking, said: Notices | None = None
) -> Answers:
    """Its notices are added to those that are `said` already."""
    engine, state, columns = session.engine, session.engine.state, question.columns
    limit, only, certainty, min_certainty, _, paging = asking
    searches = (
        state.header.backward > 0 and only != "told" and _needs_search(engine, question.filled(bindings))
    )
    notices = _notices_for(engine, question, said) if question.may_notice or searches else said
    if question.holes is not None and not (
        searches or certainty or min_certainty is not None or only or limit == 0 or paging
    ):
        fact = [*(question.pattern or ())]
        for at, name in question.holes:
            fact[at] = bindings[name]
        holds = state.holds(fact if len(fact) > 1 else clause((fact[0],)))
        return Answers((), state.syntax, question.pattern, bindings, [()] if holds else [], notices)
    if question.calls:
        check_calls(question.conditions, state.calculator, question.place)
    if certainty:
        if "certainty" in columns:
            raise InputError(
                "the variable ?certainty has the name of the column of certainties", hint="rename it"
            )
        columns += ("certainty",)
    batches = _batches(engine, question, bindings, asking, searches, notices)
    is_eager = not searches or limit == 1 or (not question.columns and limit != 0)
    is_all, taken = read_few(batches, state.lexicon, _FEW) if is_eager else (False, [])
    answers = Answers(columns, state.syntax, question.pattern, bindings, taken if is_all else [], notices)
    if not is_all:
        answers._read_from(
            session,
            partial(_batches, engine, question, bindings, asking, searches, notices),
            chain(taken, batches),
        )
    return answers


def _notices_for(engine: Engine, question: ParsedQuery, said: Notices | None) -> Notices:
    notices = said or Notices(engine.strict)
    for doubt in question.doubts:
        notices.add(doubt, question.place)
    return notices


def _batches(
    engine: Engine,
    question: ParsedQuery,
    bindings: Bindings,
    asking: Asking,
    searches: bool,
    notices: Notices | None,
) -> Iterator[Batch]:
    limit, only, certainty, min_certainty, _, paging = asking
    offset, sorting = 0, None
    if paging is not None:
        offset, columns = paging.offset, question.columns + ("certainty",) * certainty
        if paging.order_by:
            sorting = _sorting_class()(
                engine, columns, paging.order_by, paging.after, limit and offset + limit
            )
    batches: Iterator[Batch]
    if searches or ((certainty or min_certainty is not None) and engine.state.header.uncertain):
        if not question.columns:
            limit = 1 if limit is None else min(limit, 1)
        batches = _row_by_row(engine, question, bindings, asking, searches, notices)
    else:
        query = question.queries.get(only) or question.query(only)
        if sorting and not certainty:
            return _limited(sorting.of_query(query, bindings, notices), offset, limit)
        batches = engine.queries.run(query, bindings, notices)
        if certainty:
            batches = _all_certain(engine, batches)
    if sorting:
        batches = sorting.of_batches(batches)
    return batches if limit is None and not offset else _limited(batches, offset, limit)


@cache
def _sorting_class() -> type[Sorting]:
    """A plain question has no need of it, and an import statement is slow to repeat."""
    from .paging import Sorting

    return Sorting


def _all_certain(engine: Engine, batches: Iterator[Batch]) -> Iterator[Batch]:
    return (
        [(*row, 1) for row in rows]
        for batch in batches
        if isinstance(batch, Rows)
        for rows in engine.state.term_batches(batch)
    )


def _needs_search(engine: Engine, conditions: Sequence[Condition]) -> bool:
    """Whether a backward rule could give a fact that the conditions read."""
    near = engine.rules.patterns.near
    return any(any(near(Role.PROVES, pattern, accidental=True)) for pattern in patterns_read(conditions))


def facts_behind(
    engine: Engine, question: ParsedQuery, bindings: Bindings, row: Row, asking: Asking
) -> list[Fact]:
    """The facts that the plain patterns of a query stand for, in one answer."""
    body = lower(question.filled({**bindings, **dict(zip(question.columns, row, strict=False))}))
    patterns = [each.pattern for each in body.subgoals if isinstance(each, Positive)]
    if not is_ground(row):
        raise InputError("an answer that leaves a variable open cannot be kept", question.place)
    if is_ground(tuple(patterns)):
        return list(map(clause, patterns))
    from .._backward import answering
    from .._backward.view import StoreView

    hidden = sorted(body.outer)
    matches = answering.answers(StoreView(engine), body, hidden, asking.max_steps)
    filled = [fill(each, dict(zip(hidden, match, strict=True))) for match in matches for each in patterns]
    return [clause(fact) for fact in filled if is_ground(fact)]


def _limited(batches: Iterator[Batch], offset: int, limit: int | None) -> Iterator[Batch]:
    while limit != 0 and (batch := next(batches, None)) is not None:
        start, offset = min(offset, len(batch)), max(offset - len(batch), 0)
        stop = len(batch) if limit is None else min(start + limit, len(batch))
        if start < stop:
            yield batch.slice(start, stop) if isinstance(batch, Rows) else batch[start:stop]
        limit = None if limit is None else limit - (stop - start)


def _row_by_row(
    engine: Engine,
    question: ParsedQuery,
    bindings: Bindings,
    asking: Asking,
    searches: bool,
    notices: Notices | None,
) -> Iterator[Batch]:
    """One answer a batch, so that no search goes further than it is read."""
    from .._backward import answering
    from .._backward.view import StoreView
    from .._explain import certainty

    question.check()
    view, conditions, columns = StoreView(engine, notices), question.filled(bindings), question.columns

    def stored_matches(wanted: Sequence[str]) -> Iterator[Row]:
        for rows in engine.queries.run(Query(conditions, (), wanted, asking.only), {}, notices):
            yield from engine.state.terms(rows)

    if view.has_certainties and (asking.certainty or asking.min_certainty is not None):
        # The matches come from where they would without certainties, so that the answers are the same.
        rated = certainty.rated(
            view, lower(conditions), columns, asking.max_steps, None if searches else stored_matches
        )
    else:
        rated = ((row, 1) for row in answering.answers(view, lower(conditions), columns, asking.max_steps))
    told = Query(conditions, columns, (), "told")
    for row, value in rated:
        skips_told = searches and asking.only and is_ground(row)
        if skips_told and any(engine.queries.run(told, dict(zip(columns, row, strict=True)))):
            continue
        if value >= (asking.min_certainty or 0):
            yield [(*row, value) if asking.certainty else row]
