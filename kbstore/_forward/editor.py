"""Telling and retracting facts, as one change to a store."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import starmap
from typing import TYPE_CHECKING

from .._errors import InputError, RuleError
from .._kernel import Cells, Rows
from .._language.sentences import Assertion, Directive, Facts, Rule, Sentence
from .._language.terms import Fact, Pattern, is_ground, variables, word
from .._notices import Notices
from .._rules.engine import Engine
from .._schema.relation import by_length, differences, natural
from .._schema.spellings import add_spellings, drop_source_spellings, read_spellings
from .._schema.state import CHECKPOINT
from .._storage.spill import SortingSpool, Spool
from .chainer import Chainer
from .index_directives import add_sorted_index, read_order, read_sorted_index
from .intake import Intake
from .observer import Observer
from .rederivation import rules_giving
from .rule_editor import RuleEditor
from .views import VIEWS

if TYPE_CHECKING:
    from .._inputs import CellTable

_FACTS_AT_ONCE = 1 << 16
_FACTS_FOR_BULK = 1000


class Editor:
    """Collects sentences into batches for the chainer. `finish` derives what follows from them."""

    has_rules = False
    """Whether `rules` has been used."""
    _source = _rules_received = 0
    _source_name = ""
    _pinned = _fired = _any_uncertain = False
    _intake: Intake | None = None
    _incoming: dict[int, SortingSpool] | None = None
    """The input's facts by length, while they wait to be compared with those that they replace."""

    def __init__(
        self,
        engine: Engine,
        max_steps: float | None,
        observer: Observer | None = None,
        notices: Notices | None = None,
        replacing: bool = False,
    ) -> None:
        self.chainer = Chainer(engine, VIEWS, max_steps, observer, notices)
        self.state = engine.state
        self._waiting: dict[Fact, float] = {}
        self._replacing = replacing

    @property
    def received(self) -> int:
        """How many facts and rules have come, new or not."""
        return self.chainer.input_facts + self._rules_received

    @cached_property
    def rules(self) -> RuleEditor:
        self.has_rules = True
        return RuleEditor(self.chainer)

    def use_source(self, name: str, *, pinned: bool = False) -> None:
        """Start on an input. If the source is `pinned`, the input's own directives do not change it."""
        self._switch_source(name)
        self._pinned, self._fired = pinned, False
        first = self._replacing and self._incoming is None and not self.received
        if first and self.chainer.engine.sources.holds_facts(self._source_token()):
            self._incoming = {}
            if self.state.header.has_spellings:
                drop_source_spellings(self.state, self._source_token())

    def tell(self, sentence: Sentence) -> None:
        if isinstance(sentence, Assertion):
            self._assert(sentence)
        elif isinstance(sentence, Facts):
            self._flush_waiting()
            self._check(sentence.facts)
            self._tell_facts(sentence.facts)
        elif isinstance(sentence, Rule):
            self._rules_received += 1
            self.rules.tell(sentence, self._source_token(), self._fired)
        else:
            self._apply_directive(sentence)

    def tell_fact(self, fact: Fact, certainty: float = 1) -> None:
        if self.state.syntax.restricts:
            self.state.syntax.check(fact)
        self._waiting[fact] = certainty
        if certainty != 1:
            self._any_uncertain = True
        count = len(self._waiting)
        if count >= _FACTS_AT_ONCE or 64 * count >= self.state.budget.batch:
            self._flush_waiting()

    def tell_cells(self, table: CellTable) -> None:
        """Its clauses must be flat: see `Intake`."""
        self._flush_waiting()
        self._check(table.facts())
        clauses, cells = table
        if clauses:
            self._bulk().add_table(clauses, cells, self._source_token())
        else:
            self._bulk().add_facts(cells, self._source_token())

    def retract(self, pattern: Pattern, source: int | None) -> None:
        """Take back the told facts that match, from one source or from all."""
        chainer, state = self.chainer, self.state
        if is_ground(pattern):
            chainer.untell(state.lexicon.rows(len(pattern), [pattern], False), source)
            return
        matches = Spool(chainer.spill)
        for rows in chainer.engine.queries.facts_matching(pattern):
            matches.put(rows)
        for rows in matches:
            chainer.untell(rows, source)
            state.flush_if_full()

    def retract_source(self, source: int) -> None:
        for rows in self.chainer.engine.sources.facts_of(source, consuming=True):
            self.chainer.untell(rows, source)
            self.state.flush_if_full()
        self.rules.retract_source(source)

    def flush(self) -> None:
        """Give the chainer all buffered facts and rules. If replacing, retract what was not told again."""
        self.flush_facts()
        if self._replacing:
            if self._incoming is not None:
                for length in dict.fromkeys((*self.state.header.lengths, *self._incoming)):
                    self._replace_facts(length, self._incoming.pop(length, ()))
            self.rules.retract_source(self._source_token())
            self._replacing, self._incoming = False, None
        if self.has_rules:
            self.rules.flush()

    def finish(self, until: Callable[[], bool] | None = None) -> None:
        self.flush()
        self.chainer.settle(until)

    def _replace_facts(self, length: int, incoming: Iterable[Rows]) -> None:
        chainer, state, source = self.chainer, self.state, self._source_token()
        held = chainer.engine.sources.sorted_facts(source, length)
        # The source cannot change while it is being read.
        new, gone = Spool(chainer.spill), Spool(chainer.spill)
        for found in differences(iter(incoming), held, length):
            for spool, rows in zip((new, gone), found, strict=True):
                if rows:
                    spool.put(rows)
        for spool, change in (new, chainer.tell), (gone, chainer.untell):
            for rows in spool:
                change(rows, source)
                state.flush_if_full()

    def _switch_source(self, name: str) -> None:
        if name != self._source_name:
            if self._waiting:
                self._flush_waiting()
            self._source, self._source_name = 0, name

    def _source_token(self) -> int:
        self._source = self._source or self.state.lexicon.tokens((self._source_name,), True)[0]
        return self._source

    def _assert(self, sentence: Assertion) -> None:
        for var in variables(sentence.pattern):
            raise InputError(
                f"a fact cannot have the variable {var}",
                sentence.place,
                f'write a rule with `->`, or quote it to mean the word: "{var}"',
            )
        if sentence.marks and self.chainer.notices is not None:
            from .._syntax.native.doubts import doubts_of_fact

            for word_in_doubt, doubt in doubts_of_fact(sentence.pattern, sentence.marks):
                self.chainer.notices.add(doubt, sentence.place, word_in_doubt)
        self.tell_fact(sentence.pattern, sentence.certainty)

    def flush_facts(self) -> None:
        """Give the chainer all the facts that have come."""
        if self._waiting:
            self._flush_waiting()
        if self._intake is not None:
            self._flush_intake(self._intake)

    def _bulk(self) -> Intake:
        if checkpoint := CHECKPOINT.get():
            checkpoint()
        self._intake = self._intake or Intake(self.state, self.chainer.spill)
        return self._intake

    def _flush_intake(self, intake: Intake) -> None:
        self._intake = None
        self.chainer.input_facts += intake.finish()
        for facts, source in intake.sorted_facts():
            self._tell_rows(facts, source)

    def _flush_waiting(self) -> None:
        waiting, self._waiting = self._waiting, {}
        if waiting:
            self._tell_facts(list(waiting))
        if self._any_uncertain:
            self._any_uncertain = False
            # Telling a fact makes it certain, so all that came earlier must be told first.
            self.flush_facts()
            uncertain = [(*fact, certainty) for fact, certainty in waiting.items() if certainty != 1]
            for width, rows in by_length(uncertain).items():
                tokens = self.state.intern(width, rows)
                if self._incoming is not None:
                    # For the same reason, these cannot wait for the comparison.
                    self.chainer.tell(tokens.project(natural(width - 1)), self._source_token())
                self.chainer.engine.sources.make_uncertain(tokens)

    def _check(self, facts: Iterable[Fact]) -> None:
        if self.state.syntax.restricts:
            for fact in facts:
                self.state.syntax.check(fact)

    def _tell_facts(self, facts: list[Fact]) -> None:
        source = self._source_token()
        if self._intake is None and len(facts) < _FACTS_FOR_BULK:
            self.chainer.input_facts += len(facts)
            for length, alike in by_length(facts).items():
                self._tell_rows(self.state.intern(length, alike), source)
            return
        cells, others = Cells.of_facts(facts, True)
        self._bulk().add_facts(cells, source)
        for length, alike in by_length([facts[at] for at in others]).items():
            self._bulk().add_tokens(self.state.intern(length, alike), source)

    def _tell_rows(self, facts: Rows, source: int) -> None:
        if self._incoming is None:
            self.chainer.tell(facts, source)
        else:
            if facts.width not in self._incoming:
                self._incoming[facts.width] = SortingSpool(self.chainer.spill)
            self._incoming[facts.width].put(facts)
            self.chainer.engine.sources.make_certain(facts)
        self.state.flush_if_full()

    def refuse_if_derived(self, fact: Pattern) -> None:
        """A fact that is only derived cannot be retracted."""
        row = self.state.lexicon.rows(len(fact), [fact], False)
        if not (self.state.holds(fact) and self.chainer.engine.sources.untold(row)):
            return
        if giving := rules_giving(self.chainer.engine, row, self.chainer.spill):
            rules = " and ".join(f"rule {name}" for name in giving[:5])
            raise RuleError(
                f"`{self.state.syntax.fact_text(fact)}` is not told, but derived by {rules}",
                hint="retract a told fact that it rests on (`kb why` shows them), or the rule",
            )

    def _apply_directive(self, directive: Directive) -> None:
        name, value, place = directive
        if name == "source" and isinstance(value, str) and value:
            if not self._pinned:
                self._switch_source(word(value))
        elif name == "fired" and isinstance(value, bool):
            self._fired = value
        elif name == "index" and (order := read_order(value)):
            self.state.add_order(*order)
        elif name == "index" and (index := read_sorted_index(value)):
            # Words may get no token while others wait for theirs.
            self.flush_facts()
            add_sorted_index(self.state, *index)
        elif name == "prefixes" and isinstance(value, dict):
            from .._syntax.native.prefixes import checked_prefix

            try:
                self.state.set_prefixes(
                    {**self.state.syntax.prefixes, **dict(starmap(checked_prefix, value.items()))}
                )
            except InputError as error:
                raise error._at(place) from None
        elif name == "spellings" and (spellings := read_spellings(value)):
            add_spellings(self.state, spellings, self._source_token())
        elif name == "grammar" and isinstance(value, str):
            self.flush_facts()
            if self.state.syntax.identity != value:
                if (
                    self.received
                    or self.state.header.told
                    or self.state.header.rules
                    or self.state.syntax.identity
                ):
                    raise InputError(
                        "this input has another grammar than the store", place, "load it into a new store"
                    )
                self.state.set_grammar(value)
        else:
            raise InputError(f"the directive `{name}` is unknown, or has the wrong value", place)
