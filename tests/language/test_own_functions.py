"""The application's own functions, under `py.`."""

from itertools import count

import pytest

import kbstore

RULE = "rule halves: n ?x, py.even(?x), ?y = py.half(?x) -> half ?y"
FUNCTIONS = {"even": lambda n: n % 2 == 0, "half": lambda n: n // 2 or None}


@pytest.fixture
def path(tmp_path):
    with kbstore.open(tmp_path / "kb.db", functions=FUNCTIONS) as kb:
        kb.tell(f"{RULE}. n 0. n 3. n 4. odd ?x <- n ?x, not py.even(?x)")
        assert list(kb.ask("half ?y")) == [{"y": 2}] and list(kb.ask("odd ?x")) == [{"x": 3}]
        kb.check()
    return tmp_path / "kb.db"


def broken(_):
    raise KeyError("no such rate")


@pytest.mark.parametrize("change", [lambda kb: kb.tell("n 6"), lambda kb: kb.retract("n 4")])
def test_an_exception_is_the_cause_of_a_rule_error_and_rolls_back(path, change):
    with kbstore.open(path, functions=FUNCTIONS | {"half": broken}) as kb:
        before = kb.export(derived=True)
        with pytest.raises(kbstore.RuleError, match="halves.*py.half.*no such rate") as failure:
            change(kb)
        assert isinstance(failure.value.__cause__, KeyError) and kb.export(derived=True) == before


def test_an_exception_in_a_query_keeps_its_cause(path):
    with kbstore.open(path, functions={"even": broken}) as kb:
        for query in ("odd ?x", "n ?x, py.even(?x)"):
            with pytest.raises(kbstore.RuleError) as failure:
                list(kb.ask(query))
            assert isinstance(failure.value.__cause__, KeyError)


def test_without_a_function_only_what_needs_it_is_refused(path):
    with kbstore.open(path) as kb:
        assert kb.ask("half 2") and kb.tell("other fact")
        for action in (lambda: kb.tell("n 6"), lambda: kb.retract("n 4"), kb.check, kb.compact):
            with pytest.raises(kbstore.RuleError, match="py.(even|half) is needed"):
                action()
        kb.retract(rule="halves")
        assert not kb.ask("half ?")


def test_check_notices_a_function_that_is_not_pure():
    numbers = count()
    with kbstore.open(functions={"next": lambda _: next(numbers)}) as kb:
        kb.tell("a 1. a ?x, ?y = py.next(?x) -> b ?x ?y")
        with pytest.raises(kbstore.StoreError, match="py.next may .* not be pure"):
            kb.check()


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("py.same(1)", "True or False"),
        ("?v = py.yes()", "condition by itself"),
        ("?v = py.thing()", "type object"),
    ],
)
def test_a_result_of_the_wrong_kind(query, cause):
    functions = {"same": lambda value: value, "yes": lambda: True, "thing": object}
    with kbstore.open(functions=functions) as kb, pytest.raises(kbstore.RuleError, match=cause):
        list(kb.ask(query))
