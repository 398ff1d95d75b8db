"""`check` on stores that are damaged, cut off, or well formed but wrong."""

import random
import subprocess

import msgpack
import pytest
from store_harness import COMMAND, contents_at, files_beside, fill, refusal, unsealed

import kbstore
from kbstore._api.writing import Change
from kbstore._language.functions import FUNCTIONS
from kbstore._language.sentences import Call, Compare, Conclusion, Match, Rule
from kbstore._language.terms import Var
from kbstore._rules.speculation import Speculation
from kbstore._schema.state import CERTAINTIES, FACTS, GROUPS, TOLD, RuleTable

PAGE = 4096


def check(path):
    with kbstore.open(path, readonly=True) as kb:
        kb.check()


def replace_in_words(path, old, new):
    with unsealed(path) as stored:
        for key, value in stored.items():
            if key.startswith(b"w"):
                stored.put(key, value.replace(old, new))


def change_fact(fact, adding, tables=slice(None), tag=FACTS):
    def change(engine):
        rows = engine.state.intern(len(fact), [fact])
        for table in engine.state.relation(tag, len(fact)).tables[tables]:
            table.add(rows) if adding else table.remove(rows)
        if tag == FACTS and tables == slice(None):
            engine.state.header.facts += 1 if adding else -1

    return change


def drop_a_row(pick):
    def change(engine):
        relation = pick(engine)
        relation.remove(next(engine.state.scan(relation.first)).slice(0, 1))

    return change


def program(engine, name):
    return engine.router.program(engine.rules.named(name).shape)


def falsify_a_total(engine):
    relation = program(engine, "census").groupings[0].relation
    rows = next(engine.state.scan(relation.first)).slice(0, 1)
    relation.remove(rows)
    relation.add(rows.project((0, 1, *[-1] * (rows.width - 2)), engine.state.intern_terms([99])))


def miscount(name, by):
    def change(engine):
        setattr(engine.state.header, name, getattr(engine.state.header, name) + by)
        engine.state.intern_terms(["something to commit"])

    return change


WRONG_CONTENTS = {
    "stamp is later": miscount("last_stamp", -1),
    "does not follow": change_fact(("tom", "isa", "human"), True),
    "lacks `tom isa animal`": change_fact(("tom", "isa", "animal"), False),
    "lacks `pi about 3.14`": change_fact(("pi", "about", 3.14), False),
    "orders of the facts of length 3": change_fact(("tom", "isa", "cat"), False, slice(1, 2)),
    "orders of the facts of length 6": change_fact(
        ("flight", 7, "from", "oslo", "to", "rome"), False, slice(1, 2)
    ),
    "orders of the told facts": change_fact(("tom", "isa", "cat", "facts"), False, slice(1), TOLD),
    "counts of its sources": change_fact(("tom", "isa", "cat", "facts"), False, tag=TOLD),
    "`uncertain`": change_fact(("bob", "isa", "human", 0.9), False, tag=CERTAINTIES),
    "trie of groups": drop_a_row(lambda engine: engine.state.relation(GROUPS, 3)),
    "specialised rules of rule": drop_a_row(lambda engine: program(engine, "kinds").stages[0].relation),
    "fired matches of rule greet": drop_a_row(lambda engine: program(engine, "greet").fired),
    "total of rule census is wrong": falsify_a_total,
    "total of rule census is missing": drop_a_row(
        lambda engine: program(engine, "census").groupings[0].relation
    ),
    "facts, but holds": miscount("facts", 1),
    "`told`": miscount("told", -1),
    "`specialised`": miscount("specialised", 1),
    "`backward`": miscount("backward", -1),
    "count of rules": miscount("last_rule", -1),
    "count of shapes": miscount("last_shape", -1),
    "`not` or aggregates": miscount("layered", -1),
}


@pytest.mark.parametrize("finding", WRONG_CONTENTS)
def test_each_kind_of_wrong_content_is_named(finding):
    with kbstore.open() as kb:
        with fill(kb)._sessions.store.write() as session:
            WRONG_CONTENTS[finding](session.engine)
        assert finding in refusal(kb.check)


@pytest.mark.parametrize("finding", WRONG_CONTENTS)
def test_the_hint_names_compact_only_where_it_repairs_the_store(path, finding):
    with kbstore.open(path) as kb:
        fill(kb)
    sound = contents_at(path)
    with kbstore.open(path) as kb:
        with kb._sessions.store.write() as session:
            WRONG_CONTENTS[finding](session.engine)
        with pytest.raises(kbstore.StoreError) as caught:
            kb.check()
        if "backup" in caught.value.hint:
            assert "total" not in finding and "follow" not in finding
            return
        assert "`kb compact`" in caught.value.hint
        kb.compact()
        kb.check()
    assert contents_at(path) == sound


def test_max_steps_bounds_a_check_and_is_no_damage(path):
    with kbstore.open(path) as kb:
        kb.tell("rule up: n ?x, ?x < 50, ?y = ?x + 1 -> n ?y. n 0")
    with kbstore.open(path, max_steps=10) as kb, pytest.raises(kbstore.LimitError, match="rule up"):
        kb.check()
    for steps, status in ("10", 2), ("50", 0):
        done = subprocess.run([*COMMAND, "--db", path, "check", "--max-steps", steps], capture_output=True)
        assert (done.returncode, b"damaged" in done.stderr) == (status, False)


@pytest.mark.parametrize("call", [Call("shout", (Var("a"),)), Call("upper", (Var("a"), Var("a")))])
def test_a_stored_function_that_is_unknown_is_never_run_as_another(path, call, monkeypatch):
    rule = Rule(
        "forward", (Match(("w", Var("a"))), Compare("=", Var("b"), call)), (Conclusion(("v", Var("b"))),)
    )
    with kbstore.open(path) as kb, monkeypatch.context() as patch:
        # It is written as a later release would write it.
        patch.setitem(FUNCTIONS, call.function, FUNCTIONS["concat"])
        with kb._sessions.store.write() as session:
            change = Change(session.engine, None)
            change.editor.use_source("later")
            change.editor.tell(rule)
            change.finish()
    with kbstore.open(path) as kb:
        assert "does not know" in refusal(kb.tell, "w x") and "does not know" in refusal(kb.check)


@pytest.mark.parametrize("stored", [b"\x02-1234567", b"\x01-1_34567", b"\x0100000007", b"\x01 1234567"])
def test_only_our_own_extension_is_read_as_an_integer(path, stored):
    with kbstore.open(path) as kb:
        kb.tell("n -1234567")
    replace_in_words(path, b"\x01-1234567", stored)
    with kbstore.open(path) as kb:
        assert "damaged" in refusal(kb.ask, "n ?x")


def test_an_error_that_only_sounds_like_damage_undoes_just_its_call():
    def sentences():
        yield "b"
        raise kbstore.StoreError("the store is damaged: says the application")

    with kbstore.open() as kb:
        with kb.transaction():
            kb.tell("a")
            refusal(kb.tell_many, sentences())
        assert kb.ask("a") and not kb.ask("b")


def test_the_loss_or_garbling_of_any_record_or_page_is_found(path):
    with kbstore.open(path) as kb:
        fill(kb)
    sound, missed = path.read_bytes(), []
    with unsealed(path, write=False) as entries:
        # Losing an index loses nothing but speed.
        stored = [each for each in entries.items() if not each[0].startswith(b"!orders")]
    for at, (key, value) in enumerate(stored):
        path.write_bytes(sound)
        with unsealed(path) as entries:
            entries.put(key, value[:-1]) if at % 4 == 3 else entries.delete(key)
        try:
            check(path)
            missed.append(key)
        except kbstore.StoreError:
            pass
    assert not missed


@pytest.mark.parametrize("key", [b"zebra", b"f" + bytes(20), b"N" + bytes(16)])
def test_a_stray_key_is_found(zoo, key):
    with unsealed(zoo) as entries:
        entries.put(key, msgpack.packb(1))
    assert "damaged" in refusal(check, zoo)


def test_a_changed_word_is_found(zoo):
    replace_in_words(zoo, b"New York", b"New Yolk")
    done = subprocess.run([*COMMAND, "--db", zoo, "check"], capture_output=True, text=True)
    assert (done.returncode, "words do not lead back" in done.stderr) == (2, True)


def test_a_wiped_or_scrambled_page_of_the_file_is_found(zoo, child):
    with kbstore.open(zoo) as kb:
        kb.compact()
    sound, rng = zoo.read_bytes(), random.Random(0)

    def damage_each_page(_):
        for start in range(0, len(sound), PAGE):
            for page in (
                bytes(PAGE),
                rng.randbytes(PAGE),
                sound[start : start + 16] + rng.randbytes(PAGE - 16),
            ):
                zoo.write_bytes(sound[:start] + page + sound[start + PAGE :])
                refusal(check, zoo)

    child(damage_each_page).result()


def test_a_store_that_is_cut_off_is_an_error_or_has_lost_only_free_pages(zoo, child):
    with kbstore.open(zoo) as kb:
        kb.tell_many(("filler", f"w{n}") for n in range(2000))
        kb.retract("filler ?")
    whole, expected = zoo.read_bytes(), contents_at(zoo)
    zoo.with_name("kb.db-lock").unlink()
    lengths = [*range(0, len(whole), PAGE), *range(1, len(whole), 2999), 20, 200, len(whole) - 1]

    def cut_at_each_length(_):
        for length in sorted(lengths):
            zoo.write_bytes(whole[:length])
            try:
                assert contents_at(zoo) == expected
            except kbstore.StoreError as error:
                assert "cut off" in error.cause or length < 20
                assert not length or refusal(kbstore.open, zoo)
                assert (files_beside(zoo), zoo.read_bytes()) == (["kb.db"], whole[:length])

    child(cut_at_each_length).result()


KEPT = {
    "a total of rule least": lambda engine: program(engine, "least").groupings[0].lists.relations[0],
    "the stamp of `best a 0`": lambda engine: program(engine, "best").pins(
        program(engine, "best").groupings[0]
    ),
    "a total of rule ships": lambda engine: program(engine, "ships").groupings[0].stored,
    "a possible fact of rule lost": lambda engine: Speculation.of(program(engine, "lost")).possible(0, 1),
    "rules on cycles": lambda engine: engine.unsure_cycles.relation,
    "overlap that `top in 3 4`": lambda engine: engine.state.rule_relation(
        (RuleTable.OVERLAPS,), (0, 1, 2, 3)
    ),
}


@pytest.mark.parametrize("finding", KEPT)
def test_a_row_that_a_view_has_lost_is_found(kb, finding):
    kb.tell_many([("v", n, 0, 0, 0) for n in range(100)])
    kb.tell("""
        rule least: ?m = min ?x { v ?x ? ? ? } -> least ?m
        rule best: node ?x, ?d = recursive min ?v { { off ?x ?v } or { best ?x ?k, ?v = max(?k - 1, 0) } }
            -> best ?x ?d
        rule ships: order ?o, not { line ?o ?i, not { stocked ?i, cheap ?i } } -> ships ?o
        rule wins: pos ?x, ?t = recursive count { move ?x ?y, lost ?y } -> wins ?x ?t
        rule lost: wins ?x 0 -> lost ?x
        seed ?a ?b ?c -> top ?a ?b ?c. ?a in ?b ?c -> inside ?a
        node a. off a 5. order 1. line 1 nut. pos a. seed in 3 4""")
    kb.check()
    with kb._sessions.store.write() as session:
        drop_a_row(KEPT[finding])(session.engine)
    assert finding in refusal(kb.check)


def test_a_fact_that_is_older_than_its_premises_is_found_and_repaired(kb):
    kb.tell("r ?x, e ?x ?y -> r ?y. r 0. e 0 1. e 1 2")
    with kb._sessions.store.write() as session:
        state = session.engine.state
        table, fact = state.relation(FACTS, 2).first, state.intern(2, [("r", 2)])
        table.remove(fact)
        table.add(fact, 1)
    assert "the stamp of `r 2`" in refusal(kb.check)
    kb.compact()
    kb.check()
