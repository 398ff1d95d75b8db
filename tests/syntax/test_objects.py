from dataclasses import dataclass
from random import Random

import pytest
from syntax_samples import read

from kbstore._errors import InputError, LimitError
from kbstore._language.terms import clause
from kbstore._syntax import load_grammar, stored_grammar
from kbstore.grammars import Dataclasses, Documents


@dataclass
class Town:
    name: str


@dataclass
class Lives:
    who: object
    where: object


class Tags:
    """A fact is a name and a set of tags, so several leaves share one step."""

    def to_paths(self, fact):
        return [(fact[0],), *(("tag", tag) for tag in fact[1])]

    def from_paths(self, paths):
        return [next(path[0] for path in paths if len(path) == 1), {path[1] for path in paths if path[1:]}]


documents, classes, tags = map(load_grammar, (Documents(), Dataclasses(Town, Lives), Tags()))


@pytest.mark.parametrize(
    ("syntax", "item", "text"),
    [
        (documents, {"name": "ann", "age": 41}, "age: 41 name: ann"),
        (documents, {"a": {"b": [1, None]}, "c": True, "d": "true"}, "a: (b: (1 null)) c: true d: (true)"),
        (classes, Lives("ann", Town("Bath")), "Lives ann (Town Bath)"),
        (classes, Lives(("Town", "Bath"), []), "Lives (tuple Town Bath) (list)"),
        (tags, ["rex", {"dog", "good"}], '"=" rex tag: ("=" dog "=" good)'),
    ],
)
def test_objects_go_in_and_come_back(syntax, item, text):
    fact = syntax.to_fact(item)
    assert syntax.fact_text(fact) == text
    assert syntax.to_object(fact) == item


def test_values_and_parameters():
    assert classes.to_value(("Town", "Bath")) == Town("Bath")
    assert classes.to_term(Town("Bath")) == ("Town", "Bath")
    assert documents.to_value(documents.to_term(False)) is False


def test_a_fact_that_no_object_gives_comes_back_as_a_tuple():
    for fact in [("near", "a", "b"), ("Town", "a", "b")]:
        assert classes.to_object(classes.to_fact(fact)) == fact
    assert documents.to_object(("b:", 1, "a:", 2)) == ("b:", 1, "a:", 2)


def random_document(random, depth=0):
    roll, size = random.random(), random.randrange(4)
    if depth > 3 or roll < 0.4:
        return random.choice([None, True, False, 0, 1, 2.5, "", "a", "a:", "=", "0=", "true", "null", "{}"])
    if roll < 0.7:
        return [random_document(random, depth + 1) for _ in range(size)]
    return {
        key: random_document(random, depth + 1)
        for key in random.sample(["", "a", "b:", "0", "=", "true"], size)
    }


def test_random_documents_come_back_through_text():
    random = Random(0)
    for _ in range(1500):
        document = random_document(random)
        fact = documents.to_fact(document)
        assert fact == clause(fact) == read(documents.fact_text(fact))[0].pattern
        assert documents.to_object(fact) == document
        assert documents.to_value(documents.to_term(document)) == document


def test_bad_objects():
    loop = []
    loop.append(loop)
    for syntax, item in [(documents, {1: 2}), (documents, {"a": b"x"}), (classes, object()), (tags, 3)]:
        with pytest.raises(InputError):
            syntax.to_fact(item)
    for item in (loop, list(range(1001)), {"a": "x" * (2**20 + 1)}):
        with pytest.raises(LimitError):
            documents.to_fact(item)
    with pytest.raises(InputError):
        Dataclasses(Town, int)


def test_a_store_without_the_application_sees_plain_terms():
    assert stored_grammar(classes.identity).to_object(("Town", "Bath")) == ("Town", "Bath")
    assert stored_grammar(documents.identity).to_object(("a:", 1)) == {"a": 1}
