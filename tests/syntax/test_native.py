import re
import subprocess
import sys
from itertools import count, islice
from random import Random

import pytest
from random_sentences import Generator, renumbered
from syntax_samples import read, reprinted

from kbstore._errors import InputError
from kbstore._language.evaluation import Calculator
from kbstore._language.sentences import Assertion, Conclusion, Directive, Facts, Match, Not, Rule
from kbstore._language.terms import Var
from kbstore._syntax import NATIVE, Syntax


@pytest.mark.parametrize(
    ("text", "fact"),
    [
        ("Sells(West, M1, Nono).", ("Sells", "West", "M1", "Nono")),
        ("((a b c))", ("a", "b", "c")),
        ("a f(b) g (c) ()", ("a", ("f", "b"), "g", ("c",), ())),
        ('"New York" "42" "?x" "<" "a\\n\\u00e9"', ("New York", "42", "?x", "<", "a\né")),
        ("1.0 -0.0 -1.5 1e-07 1e3", (1, 0, -1.5, 1e-07, 1000)),
        ("007 1_000 12E3 +49 nan ٣", ("007", "1_000", "12E3", "+49", "nan", "٣")),
        ("3.14 example.com a#b a->b etc.. # comment", (3.14, "example.com", "a#b", "a->b", "etc.")),
        ("cafe\u0301", ("café",)),
        ("\ufeffa\tb\r", ("a", "b")),
        ("not is good", ("not", "is", "good")),
        ("rule x: a", ("rule", "x:", "a")),
        ("write to @ me now", ("write", "to", "@", "me", "now")),
    ],
)
def test_facts(text, fact):
    assert repr([each.pattern for each in read(text)]) == repr([fact])


@pytest.mark.parametrize(
    ("text", "sentences"),
    [
        ("a, b; c ∧ d. e", ["a", "b", "c", "d", "e"]),
        ("a\nb\n\n, c\n# note\n→\nd\ne", ["a", "b, c -> d", "e"]),
        ("a ?x -> b ?x\n  , c ?x\nd", ["a ?x -> b ?x, c ?x", "d"]),
        ("a (b\nc) d\n->x y", ["a (b c) d", "->x y"]),
        ("a @ 0.5, b, c @ 1.", ["a @ 0.5", "b", "c"]),
        ('rule "my rule" : a -> b @ 0.25', ['rule "my rule": a -> b @ 0.25']),
        ("true -> a -> true -> b => delete c, d", ["a -> b => delete c, d"]),
        ("a -> delete b, not c", ['a -> delete b, "not" c']),
        ('not, "not" a, noto a, "true" -> b', ['not, "not" a, noto a, "true" -> b']),
        ("p(?x), not(q(?x)), not ?x < 3 -> r", ["p ?x, not q ?x, ?x >= 3 -> r"]),
        ("rule r:\n  a ?x -> b ?x\nc", ["rule r: a ?x -> b ?x", "c"]),
        (
            "rule r:\na, b\nrule s:.\nc -> d\nrule t:",
            ['"rule" r:', "a", "b", '"rule" s:', "c -> d", '"rule" t:'],
        ),
        ("a, b <- ask c ?", ["a, b <- ask c ?"]),
        ("?n = count{a ?; b} -> n ?n", ["?n = count { a ?, b } -> n ?n"]),
    ],
)
def test_sentences(text, sentences):
    assert reprinted(text) == sentences


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 - 5", -2),
        ("(1 + 2) *(3)", 9),
        ("-?a // 2", -4),
        ("-(?a + 1) % 3", 1),
        ("-abs(-2) - - 1", -1),
        ('length(concat(upper(ab), "+", max(1, ?a * 2)))', 5),
        ("f(?a, b)", ("f", 7, "b")),
        ("(b)", ("b",)),
        ("(?a)", 7),
        ("(?a,)", (7,)),
    ],
)
def test_expressions(text, value):
    assert Calculator({}).value(NATIVE.query(f"?v = {text}")[0].right, {"a": 7}) == value


@pytest.mark.parametrize(
    ("text", "place", "said"),
    [
        ('a\nlost "2.', "2:6", "quote is not closed"),
        ("a (b\nc", "1:3", "not closed"),
        ("a b)", "1:4", "closes nothing"),
        ("a,, b", "1:3", "nothing stands before"),
        ("a ->", "1:3", "nothing follows"),
        ("a.\n-> b", "2:1", "nothing stands before"),
        ("ok. a < b", "1:7", 'quote it: "<"'),
        ("a -> b (c = d)", "1:11", "quote"),
        ("a (b -> c)", "1:6", "arrow"),
        ("a <- b -> c", "1:3", "arrows"),
        ("(a, b) -> c", "1:1", "parentheses"),
        ("a @ 2", "1:3", "from 0 to 1"),
        ("a @ 0.5 -> b", "1:3", "certainty"),
        ('a "\\q"', "1:3", "escape"),
        ('a "\\ud800"', "1:3", "Unicode"),
        ("1 < ?a < 3 -> b", "1:3", "one comparison"),
        ("?b = ?a -1 -> c", "1:9", "operator is missing"),
        ("?b = sqrt(?a + 1) -> c", "1:10", "sqrt is no function"),
        ("?b = abs(1, 2) -> c", "1:9", "takes one value"),
        ("?n = sum { a ?x } -> b", "1:1", "not an aggregate"),
        ("a {b}", "1:3", "a brace cannot stand here"),
        ("#kb: source hr", "1:1", "JSON"),
    ],
)
def test_errors_say_where_and_why(text, place, said):
    with pytest.raises(InputError) as caught:
        read(text)
    assert str(caught.value.place) == f"in:{place}"
    assert said in str(caught.value)


def test_queries_and_templates():
    assert NATIVE.query("a ?x,\n not b ?x.") == (Match(("a", Var("x"))), Not(("b", Var("x"))))
    assert NATIVE.query("true") == ()
    assert NATIVE.template("?1 is ?2, ?1 ok") == ((Var("1"), "is", Var("2")), (Var("1"), "ok"))
    for text in ("", "# only", "a -> b", "a. b", "a\nb", "a @ 0.5"):
        with pytest.raises(InputError):
            NATIVE.query(text)
    for text in ("", "a -> b"):
        with pytest.raises(InputError):
            NATIVE.template(text)


def test_directives_keep_their_place_among_facts():
    source = Directive("source", "h\nr")
    first, directive, last = read(f"a\n{NATIVE.sentence_text(source)}\n#kb: just a remark\nb, c", bulk=True)
    assert (first, directive[:2], last) == (Facts([("a",)]), source[:2], Facts([("b",), ("c",)]))


@pytest.mark.parametrize(
    ("value", "text"),
    [(int(1.5e30), "1.5e+30"), (10**22, "1" + "0" * 22), (2**70, str(2**70)), (10**30, "1" + "0" * 30)],
)
def test_large_numbers_print_as_they_were_likely_written(value, text):
    assert NATIVE.value_text(value) == text


@pytest.mark.parametrize("seed", range(6))
def test_print_then_parse_is_the_identity(seed):
    generator = Generator(Random(seed))
    sentences = [generator.sentence() for _ in range(200)]
    lines = list(map(NATIVE.sentence_text, sentences))
    assert all(line.replace("\u200d", "").isprintable() for line in lines)
    assert list(map(renumbered, read("\n".join(lines)))) == list(map(renumbered, sentences))
    for sentence in sentences:
        if isinstance(sentence, Assertion):
            text = NATIVE.fact_text(sentence.pattern)
            assert NATIVE.query(text) == (Match(sentence.pattern),)
            assert read(text) == [Assertion(sentence.pattern)]


def test_a_nameless_variable_used_twice_is_printed_with_a_name():
    shared = Var.fresh(1)
    rule = Rule("forward", (Match(("a", Var("v1"), shared)),), (Conclusion(("b", shared)),))
    assert NATIVE.rule_text(rule) == "a ?v1 ?v2 -> b ?v2"


class LongWay(Syntax):
    def plain_line(self, line, origin, number):
        return None


def outcome(text, syntax, bulk=False):
    try:
        sentences = read(text, syntax, "kb", bulk=bulk)
    except InputError:
        return "refused"
    return repr(
        [
            (each.pattern, each.certainty) if isinstance(each, Assertion) else syntax.sentence_text(each)
            for one in sentences
            for each in (map(Assertion, one.facts) if isinstance(one, Facts) else [one])
        ]
    )


def test_the_short_way_agrees_with_the_long():
    random = Random(0)
    pieces = re.split(" ", 'a b- ?x 1 0 01 -2 1.0 é "q" "." f( ) , . -> <- => not true rule r: @ # = a. ? \n')
    for _ in range(3000):
        text = "".join(
            random.choice(pieces[: random.choice((3, 10, 99))])
            + random.choice(["", " ", " ", " ", ", ", " -> "])
            for _ in range(random.randint(0, 4))
        ) + random.choice(pieces)
        assert outcome(text, NATIVE) == outcome(text, NATIVE, bulk=True) == outcome(text, LongWay()), text


@pytest.mark.parametrize("line", ["n {}", "n ({})", "n {},"])
def test_an_endless_input_streams(line):
    batches = NATIVE.sentences(map(line.format, count()), "in", bulk=True)
    facts = [fact for batch in islice(batches, 3) for fact in batch.facts]
    assert len(set(facts)) == len(facts) > 10_000


def test_other_front_ends_load_only_when_used():
    code = "import sys, kbstore._syntax; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"parsimonious", "kbstore._syntax.dialects.datalog", "kbstore._syntax.dialects.holmes"} & set(
        loaded.split()
    )
