from pathlib import Path

import pytest

import kbstore

PETS = ("rule one: has fur, barks -> pet dog", "rule two: has fur, purrs -> pet cat")
EXAMPLE = Path(__file__).parents[2] / "examples" / "troubleshooting" / "network.kb"


def consult(kb, goal, replies, **options):
    """Runs a consultation that must ask exactly the keys of `replies`, in order."""
    asked = []

    def reply(question):
        asked.append(question.text)
        return replies[question.text]

    outcome = kb.consult(goal, reply=reply, **options)
    assert asked == list(replies)
    return outcome


def test_it_asks_once_in_rule_order_and_stores_nothing_unless_told_to(told):
    kb, replies = told(*PETS), {"has fur": True, "barks": False, "purrs": "y"}
    outcome = consult(kb, "pet ?kind", replies)
    assert (outcome.conclusions, outcome.answers) == (("pet cat",), ({"kind": "cat"},))
    assert not kb.ask("has fur")
    consult(kb, "pet ?kind", replies, keep=True)
    assert kb.ask("pet cat")


def test_it_asks_nothing_that_is_settled(told):
    kb = told("a, b -> g", "c <- d", "d", "top <- c", "top <- e", "a -> g")
    assert consult(kb, "top", {})
    assert consult(kb, "g", {"a": True})


def test_it_asks_about_an_absence_before_it_relies_on_it(told):
    kb = told("on, not works -> broken", "broken, old -> replace")
    assert consult(kb, "replace", {"on": True, "works": False, "old": True})
    assert not consult(kb, "replace", {"on": True, "works": True})
    kb.tell("on")
    assert not consult(kb, "broken", {"works": True})


def test_a_reply_opens_paths_that_were_passed(told):
    kb = told("at ?b <- at ?a, road ?a ?b, open ?b", "at 0", "road 0 1. road 1 2. road 2 0. road 2 3.")
    outcome = consult(kb, "at ?x", {"open 1": True, "open 2": True, "open 0": False, "open 3": False})
    assert sorted(row["x"] for row in outcome.answers) == [0, 1, 2]


@pytest.mark.parametrize(
    ("reply", "facts"),
    [
        ("30", [("age", 30)]),
        (30, [("age", 30)]),
        ({"n": "n"}, [("age", "n")]),
        ("very old, 3", [("age", "very old"), ("age", 3)]),
        ('"30"', [("age", "30")]),
        ("(about 3)", [("age", ("about", 3))]),
        ("no", []),
    ],
)
def test_values_for_an_open_variable(told, reply, facts):
    kb = told("age ?n, ?n > 17 -> is adult", "age 0 -> is baby")
    assert list(consult(kb, "is ?what", {"age ?n": reply}).told) == facts


@pytest.mark.parametrize(
    ("goal", "reply"), [("a", "maybe"), ("a", 3), ("p ?x", "y"), ("p ?x ?y", "1"), ("p ?x", "")]
)
def test_a_bad_reply_is_an_error(told, goal, reply):
    with pytest.raises(kbstore.InputError):
        told().consult(goal, reply=lambda question: reply)


def test_stop_reports_what_is_known(told):
    outcome = consult(told(*PETS), "pet ?kind", {"has fur": True, "barks": True, "purrs": None})
    assert outcome.stopped and str(outcome) == "pet dog"


def test_a_question_explains_itself(told):
    kb, seen = told(*PETS, "rule walk: needs walks <- pet dog", "has fur -> sheds"), {}

    def reply(question):
        seen[question.text] = (
            question,
            question.why(),
            question.where(),
            question.browse(),
            question.browse("has ?x"),
        )
        return True

    kb.consult("needs walks", reply=reply)
    question, why, where, in_play, found = seen["barks"]
    assert why.splitlines() == [
        "`barks` is a condition of rule one: has fur, barks -> pet dog",
        "`pet dog` is a condition of rule walk: needs walks <- pet dog",
        "`needs walks` is the goal",
    ]
    assert where.splitlines() == ["yes: has fur", "so:  sheds"]
    assert "rule one" in in_play and found == "has fur"
    with pytest.raises(kbstore.Error):
        question.why()


def test_forward_from_ask_conditions(told):
    kb = told(
        "serves luigi pasta",
        "suggest ?r, ask free tonight -> book ?r",
        "serves ?r ?dish, ask likes ?dish -> suggest ?r",
        "book ?r -> busy",
        "unasked, ask never -> nothing",
    )
    outcome = consult(kb, None, {"likes pasta": True, "free tonight": True})
    assert sorted(outcome.conclusions) == ["book luigi", "busy", "suggest luigi"]


def test_a_stage_that_an_action_has_ended_asks_no_more(told):
    kb = told("choosing. offer tea.", "choosing, offer ?x, ask wants ?x, ask sure => got ?x")
    kb.tell("choosing, wants ?x => delete choosing, done")
    assert "done" in consult(kb, None, {"wants tea": True}).conclusions


def test_the_store_can_be_written_while_a_question_waits(tmp_path):
    with kbstore.open(tmp_path / "kb.db") as kb, kbstore.open(tmp_path / "kb.db") as other:
        kb.tell("a -> b")
        assert kb.consult("b", reply=lambda question: bool(other.tell("c")), keep=True)
        assert kb.ask("b, c")


def test_the_troubleshooting_example(told):
    kb = told()
    kb.load(EXAMPLE)
    replies = {
        "other devices are online": True,
        "link is ?kind": "wifi",
        "signal is ?dbm": "-82",
        "has an address": True,
        "can ping an outside address": True,
        "names resolve": False,
    }
    outcome = consult(kb, "fix ?fault ?advice", replies)
    assert sorted(row["fault"] for row in outcome.answers) == ["dns", "weak-signal"]
