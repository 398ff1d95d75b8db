"""Random histories of rules that go round cycles, on graphs of three or four points.

The outcome of each call must be that of a new store which is told the same state at once, in another order:
the same facts, or a refusal in both. Those facts must also be just what the naive evaluator gets from them in
one step. Between the calls come all the kinds of call that are to leave no trace.
"""

import io
from collections import Counter
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import naive
from comparing import all_facts, text_of

import kbstore
from kbstore._syntax import NATIVE, read_sentences

REFUSED = "refused"
STEPS = 5000


class Family(NamedTuple):
    """One of each list in `rules` is told at first. Another may take its place, and `extras` come and go."""

    rules: list
    extras: list
    facts: list
    """Patterns: N is a point, and W a small number."""


BEST = Family(
    [
        [
            "off ?x ?, ?d = recursive min ?v { off ?x ?v } -> best ?x ?d",
            "node ?x, ?d = recursive min ?v { off ?x ?v } -> best ?x ?d",
            "node ?x, ?d = recursive min ?v { { off ?x ?v } or "
            "{ e ?y ?x ?w, best ?y ?k, ?v = max(?k - ?w, 0) } } -> best ?x ?d",
            "off ?x ?, ?d = recursive min ?v { off ?x ?v, not { shut ?x, not open ?x } } -> best ?x ?d",
        ],
        [
            "best ?x ?d, e ?x ?y ?w, ?s = max(?d - ?w, 0) -> off ?y ?s",
            "best ?x ?d, e ?x ?y ?w, not shut ?y, ?s = max(?d - ?w, 0) -> off ?y ?s",
            "best ?x ?d, e ?x ?y ?w, ?s = ?d + ?w, ?s < 9 -> off ?y ?s",
            "best ?x ?d, e ?x ?y ?w -> off ?y ?w",
            "e ?x ?y ?, ?s = recursive min ?v { best ?x ?d, e ?x ?y ?w, ?v = max(?d - ?w, 1) } -> off ?y ?s",
        ],
    ],
    [
        "best ?x ?d, open ?x, e ?x ?y ? -> off ?y ?d",
        "best ?x ?a, best ?y ?b, e ?x ?y 2, ?s = max(?a, ?b) -> off c ?s",
        "best ?x ?d, ?d < 2, e ?x ?y ? -> node ?y",
        "best ?x ?d, ?d > 3 -> ?x is far",
        "node ?x, ?n = count { e ?x ? ? } -> off ?x ?n",
        "?t = sum ?d { best ? ?d } -> total ?t",
    ],
    ["off N W", "off N 5", "e N N W", "e N N 1", "e N N 1", "node N", "node N", "shut N", "open N"],
)
BEST_BY_ACCIDENT = Family(
    [["off ?x ?, ?d = recursive min ?v { off ?x ?v } -> best ?x ?d"]],
    [
        "best a ?d, ?d > 2, sort ?k -> ?k a 1",
        "best ?x ?d, ?d > 1 -> high ?x",
        "high ?x, sort ?k -> ?k b 0",
        "?p a ?d, sort ?p, ?d > 2 -> off a 1",
        "best b ?d, ?d < 2, sort ?k -> ?k a 0",
        "best ?x ?d, e ?x ?y 1 -> off ?y ?d",
    ],
    ["off N W", "off N 5", "off a W", "sort off", "sort best", "sort other", "e N N 1"],
)
ROLLUPS = Family(
    [
        [
            "node ?x, ?t = recursive count { e ?x ?y ?, low ?y } -> val ?x ?t",
            "node ?x, ?t = recursive sum ?v { e ?x ?y ?, val ?y ?v } -> val ?x ?t",
            "off ?x ?o, ?t = recursive sum ?v { e ?x ?y ?, val ?y ?v, not shut ?y }, "
            "?s = ?t + ?o -> val ?x ?s",
            "node ?x, ?t = recursive avg ?v { { e ?x ?y ?, val ?y ?v } or { off ?x ?v } } -> val ?x ?t",
            "node ?x, ?l = recursive list ?v { e ?x ?y ?, val ?y ?v }, ?t = length(?l) -> val ?x ?t",
            "node ?x, ?t = recursive count { e ?x ?y ?w, e ?x ?z ?w, ?y < ?z, low ?y, low ?z } -> val ?x ?t",
            "node ?x, ?t = recursive count { e ?x ?y ?, low ?y, not { shut ?y, not open ?y } } -> val ?x ?t",
            "node ?x, ?t = recursive sum ?v { e ?x ?y ?, has (?y ?v) } -> val ?x ?t, has (?x ?t)",
        ],
        ["val ?x 0 -> low ?x", "val ?x ?t, ?t < 2 -> low ?x", "val ?x ?t, ?t > 0, open ?x -> low ?x"],
    ],
    [
        "val a ?t -> val b ?t",
        "low ?x, low ?y, e ?x ?y 2 -> low d",
        "low ?x, e ?x ?y 0 -> low ?y",
        "val ?x 1, e ?x ?y 0 -> node ?y",
        "val ?x 0, sort ?k -> ?k b",
        "?p c ?t, sort ?p, ?t > 0 -> low a",
        "val ?x ?t, not shut ?x -> ?x scores ?t",
    ],
    ["node N", "node N", "e N N W", "e N N 1", "off N W", "val N W", "low N", "shut N", "open N", "sort low"],
)
TWO_NOTS = Family(
    [
        ["left ?k, not q b -> ?k a", "left ?k, not q ? -> ?k a", "left ?k, 0 = count { q ? } -> ?k a"],
        [
            "right ?k, not p a -> ?k b",
            "right ?k, not p ? -> ?k b",
            "right ?k, not p ?, not r ? -> ?k b",
            "right ?k, not p a -> mid ?k",
        ],
    ],
    [
        "mid ?k -> ?k b",
        "p ?x, right ?k -> ?k c",
        "q ?x -> r ?x",
        "?k c, not r a -> q ?k",
        "r ?x, left ?x -> p a",
        "left s -> q b",
        "right s -> p a",
    ],
    ["left p", "left r", "left s", "right q", "right r", "right s", "p a", "q b", "r N"],
)
DETOURS = Family(
    [["start ?x -> r ?x", "start ?x, not shut ?x -> r ?x"]],
    [
        "r ?x, e ?x ?y ? -> r ?y",
        "r ?x, e ?x ?y ?, not { shut ?y, not open ?y } -> r ?y",
        "r ?x, r ?y, e ?x ?z 1, e ?y ?z 2 -> r ?z",
        "e ?x ?y ?, { r ?x } or { s ?x, open ?x } -> s ?y",
        "s ?x, e ?y ?x 0 -> r ?y",
        "e ?x ?y ? -> p ?x ?y",
        "p ?x ?y, p ?y ?z -> p ?x ?z",
        "p ?x ?x -> r ?x",
    ],
    ["start N", "e N N W", "e N N W", "e N N 1", "e N N 2", "r N", "shut N", "open N"],
)


class Undo(Exception):
    pass


@cache
def parsed(text):
    (rule,) = read_sentences([text], "rule", NATIVE, format=None, notice=print)
    return rule


def outcome(call, kb):
    try:
        call()
    except kbstore.RuleError as error:
        assert "depend on itself" in error.cause or "could give a worse one" in error.cause
        return REFUSED
    return all_facts(kb)


class CyclicHistory:
    def __init__(self, rng, path, family):
        self.rng, self.path, self.family = rng, path, family
        self.points = "abcd"[: rng.choice((2, 3, 4))]
        self.kb = kbstore.open(path, max_steps=STEPS)
        self.blank = kbstore.open(max_steps=STEPS)
        self.state, self.known = frozenset(), frozenset()
        self.seen = Counter()

    def run(self, steps):
        rng = self.rng
        extras = rng.sample(self.family.extras, rng.randrange(len(self.family.extras) // 2 + 2))
        self._become(self.kb, {*map(rng.choice, self.family.rules), *extras})
        for _ in range(steps):
            roll = rng.random()
            if roll < 0.25:
                self._inside(self.kb, self.kb.transaction, keep=roll < 0.2, depth=2)
            elif roll < 0.3:
                self._inside(self.kb, self.kb.what_if, keep=False, depth=2)
            elif roll < 0.33:
                print("reopen")
                self.kb.close()
                self.kb = kbstore.open(self.path, max_steps=STEPS)
            else:
                self._step(self.kb)
            assert all_facts(self.kb) == self.known
            if rng.random() < 0.15:
                self.kb.check()
        self.kb.check()
        self.kb.retract(source="told")
        assert self.kb.stats()["trie_nodes"] == 0
        self.kb.close()
        self.blank.close()

    def _inside(self, kb, block, keep, depth):
        before = self.state, self.known
        print(f"with {block.__name__}:")
        with suppress(Undo), block() as inner:
            for _ in range(3):
                if depth > 1 and self.rng.random() < 0.4:
                    self._inside(inner, self.rng.choice((inner.transaction, inner.what_if)), False, depth - 1)
                else:
                    self._step(inner)
            print("end" if keep else "undone")
            if keep:
                return
            raise Undo
        self.state, self.known = before
        assert all_facts(kb) == self.known

    def _step(self, kb):
        rng, wanted = self.rng, set(self.state)
        facts = sorted((each for each in wanted if isinstance(each, tuple)), key=repr)
        roll = rng.random()
        if roll < 0.12:
            alike = rng.choice([*self.family.rules, *[[each] for each in self.family.extras]])
            wanted = wanted.difference(alike) | ({rng.choice(alike)} - wanted)
        if 0.06 < roll < 0.7 and len(facts) < 14:
            wanted |= {self._fact() for _ in range(rng.choice((1, 1, 2, 5)))}
        if roll > 0.55 or len(facts) >= 14:
            wanted -= set(rng.sample(facts, min(len(facts), rng.choice((1, 1, 3)))))
        self._become(kb, wanted, dry_run=rng.random() < 0.1)

    def _fact(self):
        draws = {"N": lambda: self.rng.choice(self.points), "W": lambda: self.rng.randrange(3)}
        words = self.rng.choice(self.family.facts).split()
        return tuple(
            draws[each]() if each in draws else int(each) if each.isdigit() else each for each in words
        )

    def _become(self, kb, wanted, dry_run=False):
        with self.blank.what_if() as fresh:
            expected = outcome(lambda: fresh.tell_many(self._texts(wanted)), fresh)
        found = outcome(self._call(kb, wanted, dry_run), kb)
        assert found == (self.known if dry_run and expected != REFUSED else expected)
        if expected == REFUSED:
            self.seen["refused"] += 1
            assert all_facts(kb) == self.known
        elif not dry_run:
            self.seen["changed"] += self.known - self.state != expected - wanted
            self.state, self.known = frozenset(wanted), expected
            self._verify_support()

    def _call(self, kb, wanted, dry_run):
        """One of the calls that lead to this state."""
        new, gone = self._texts(wanted - self.state), self._texts(self.state - wanted)
        options = {"dry_run": dry_run}
        if (new and gone) or self.rng.random() < 0.1:
            method, text = kb.load, "\n".join(self._texts(wanted))
            options |= {"source": "told", "replace": True, "allow_empty": True}
        elif gone:
            method, text = kb.retract, "\n".join(gone)
        elif self.rng.random() < 0.2:
            method, text = kb.load, "\n".join(new)
            options["source"] = "told"
        else:
            method, text = kb.tell, "\n".join(new)
            options |= self.rng.choice(({}, {}, {"profile": True}, {"trace": len}))
        print(f"kb.{method.__name__}({text!r}, **{options})")
        if method == kb.load:
            return lambda: method(io.StringIO(text), format="kb", **options)
        return lambda: text and method(text, **options)

    def _texts(self, sentences):
        texts = sorted(text_of(each) if isinstance(each, tuple) else self._named(each) for each in sentences)
        return self.rng.sample(texts, len(texts))

    def _named(self, rule):
        """The rules of one list share a name, so that one takes the place of another."""
        return next(
            (f"rule r{at}: {rule}" for at, alike in enumerate(self.family.rules) if rule in alike), rule
        )

    def _verify_support(self):
        told = {each for each in self.state if isinstance(each, tuple)}
        rules = [parsed(each.replace("recursive ", "")) for each in self.state - told]
        known = naive.Facts(self.known)
        assert told.union(*[naive.consequences(known, rule) for rule in rules]) == self.known
