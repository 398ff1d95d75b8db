from random import Random

import pytest
from random_sentences import AWKWARD, renumbered
from syntax_samples import CALLS, EXAMPLES, GREEDY, SETS, SUMS, read, reprinted

from kbstore._errors import InputError, RuleError
from kbstore._language.sentences import Assertion, Directive, Match
from kbstore._language.terms import Var, word
from kbstore._language.unify import unify
from kbstore._syntax import NATIVE, load_grammar, stored_grammar

sets, sums, calls, greedy = map(load_grammar, (SETS, SUMS, CALLS, GREEDY))
rows = load_grammar('fact = w (" " w)*\nw = __var__ / v_w\nv_w = ~"[^ ]+"')
WORD = 'w = __var__ / v_w\nv_w = ~"[a-z]+"\n'


def fact(syntax, text):
    (sentence,) = read(text, syntax)
    return sentence.pattern


def test_a_binary_fact_is_three_words():
    assert fact(sets, "susan ∈ human.") == fact(sets, " susan∈   human") == ("susan", "∈", "human")
    assert fact(sets, "42 ∈ 007") == (42, "∈", "007")
    assert len(fact(calls, "edge(a, b)")) == 3


@pytest.mark.parametrize(
    ("syntax", "text", "sentences"),
    [
        (sets, "X1 ⊆ X2 ∧ X₂ ⊆ ?c → X₁ ⊆ ?c.", ["?X1 ⊆ ?X2, ?X2 ⊆ ?c -> ?X1 ⊆ ?c"]),
        (sets, "a∈b. c∈d, e∈f @ 0.5 # note\n# a∈b", ["a ∈ b", "c ∈ d", "e ∈ f @ 0.5"]),
        (
            sets,
            "rule r: X1∈a,\n not X1∈?; X1 != b\n->X1∈c",
            ["rule r: ?X1 ∈ a, not ?X1 ∈ ?, ?X1 != b -> ?X1 ∈ c"],
        ),
        (
            sets,
            "?n = count {?∈a, true} => delete a∈b, ?n∈c",
            ["?n = count { ? ∈ a } => delete a ∈ b, ?n ∈ c"],
        ),
        (sets, "?a∈b <- ask ?c∈d, ?a = min(?c, 2) + 1", ["?a ∈ b <- ask ?c ∈ d, ?a = min(?c, 2) + 1"]),
        (sums, "?a equals ?b, [p+?a] != ?b -> ?b equals ?a", ["?a equals ?b, [p+?a] != ?b -> ?b equals ?a"]),
        (calls, "p ( a,f( 1.50 ,b ) ),q(c)", ["p(a, f(1.5, b))", "q(c)"]),
        (greedy, "ann says well, no. Really", ["ann says well, no. Really"]),
        (greedy, "ann says hi, bo says ho. cy says x.", ["ann says hi", "bo says ho", "cy says x"]),
        (greedy, "?a says hi -> ?a says ho @ 0.5", ["?a says hi -> ?a says ho @ 0.5"]),
        (greedy, 'fact("a says b, c says") -> d says e', ['fact("a says b, c says") -> d says e']),
        (greedy, "a says fix #5 @ 30 {now} # soon", ["a says fix #5 @ 30 {now}"]),
        (greedy, "?n = count { ? says x } -> a says ?n", ["?n = count { ? says x } -> a says ?n"]),
        (rows, "a b. c d, e f. ?x g, not h ?x -> i ?x.", ["a b", "c d", "e f", "?x g, not h ?x -> i ?x"]),
        (sets, "rule r:\n a∈b -> c∈d", ["rule r: a ∈ b -> c ∈ d"]),
        (greedy, "#1 says hi\n# 1 says hi\n-> says arrow", ["#1 says hi", "-> says arrow"]),
        (greedy, "ann says \x1b[2J", ['fact("ann says \\u001b[2J")']),
    ],
)
def test_we_supply_the_rest(syntax, text, sentences):
    assert reprinted(text, syntax) == sentences
    assert reprinted("\n".join(sentences), syntax) == sentences


@pytest.mark.parametrize(
    ("grammar", "texts", "printed"),
    [
        (r'fact = w ~r"\s*∈\s*" w', ["a∈b", "a  ∈b"], "a ∈ b"),
        (r'fact = w ~r"\s+is\s+in\s+" w', ["a is in b", "a  is \t in b"], "a is in b"),
        (r'fact = "(" w ~r"\)\s*=\s*" w', ["(a)=b", "(a) = b"], "(a)=b"),
        ('fact = w (" + " / "+") w', ["a+b", "a + b"], "a + b"),
        ('fact = w " "+ "is" " "* "not" " "+ w', ["a isnot b", "a  is not b"], "a is not b"),
        ('fact = w "\\t" w', ["a\tb"], "a\tb"),
        ('fact = w "_" w "__"', ["a_b__"], "a_b__"),
        ('fact = w " " verb " " w\nverb = ~"[a-z]"+', ["a likes b"], "a likes b"),
        ('fact = w " is " w "."', ["a is b.", "a is b. "], "a is b."),
        ('fact = w " at " v_p\nv_p = "<" " "* ~"[a-z]" " "* ">"', ["a at <b>", "a at < b >"], "a at <b>"),
        ('fact = v_a "!"\nv_a = v_w', ["a!"], "a!"),
        (r'fact = w " costs " v_p' + "\n" + r'v_p = ~r"\d+\.\d\d"', ["a costs 2.00"], "a costs 2.00"),
        ('fact = "not " w', ["not a"], "not a"),
        ('fact = "rain" / "snow"', ["rain"], "rain"),
        ('fact = w " ∉ " w', ["a ∉ b", "a ∈\u0338 b"], "a ∉ b"),
    ],
)
def test_spellings_of_one_fact(grammar, texts, printed):
    syntax = load_grammar(f"{grammar}\n{WORD}")
    (row,) = {fact(syntax, text) for text in texts}
    assert syntax.fact_text(row) == printed
    assert {fact(syntax, f"{text.strip()} @ 1 # why not?") for text in texts if "." not in text} <= {row}
    load_grammar(syntax.identity).check(row)


def test_a_variable_never_matches_fixed_text():
    syntax = load_grammar(f'fact = (w " is " w) / (w " is " "∅") / (w " " w) / (w "!")\n{WORD}')
    for query, other in [("?a is ?b", "x is ∅"), ("?a ?b", "x!")]:
        assert unify(syntax.query(query)[0].pattern, fact(syntax, other), {}) is None


def test_a_subtree_is_one_value_wherever_it_stands():
    left, _, right = fact(sums, "[[p+q]+r] equals [p+q]")
    assert unify(sums.query("[?x+r] equals ?x")[0].pattern, (left, "equals", right), {}) == {"x": right}
    assert sums.value_text(left) == sums.to_value(left) == "[[p+q]+r]"
    assert sums.to_term(sums.to_value(left)) == left


def test_facts_that_look_like_comparisons_and_keywords():
    syntax = load_grammar(f'fact = "not "? w " < " w\n{WORD}')
    text = 'fact("not ?a < ?b"), not ?b < ?a, (?a < ?b) -> not ?b < ?a'
    (rule,) = read(text, syntax)
    assert [type(each).__name__ for each in rule.conditions] == ["Match", "Not", "Compare"]
    assert syntax.rule_text(rule) == text


@pytest.mark.parametrize(
    "row",
    [("A", "∈", "b"), ("a", "likes", "b"), ("a", "∈"), (("a", "∈", "b"), "∈", "c"), ("1", "∈", "b"), (1, 2)],
)
def test_what_the_grammar_cannot_express(row):
    sets.check(("a", "∈", 1))
    with pytest.raises(RuleError, match="cannot express"):
        sets.check(row)
    assert sets.fact_text(row)


@pytest.mark.parametrize(
    ("text", "column"), [("susan likes tea", 7), ("a ∈ b, c ∈ D", 12), ("a ∈ b c", 6), ("a ∈ b, c = d", 10)]
)
def test_text_outside_the_grammar(text, column):
    with pytest.raises(InputError, match="not a fact in the grammar") as caught:
        read(text, sets)
    assert caught.value.place.column == column


@pytest.mark.parametrize(
    ("grammar", "said"),
    [
        ("fact = missing", "1:8: the grammar uses `missing`"),
        ('top = "a"', "no production named `fact`"),
        ('fact = "a" (\nb = "c"', "cannot be read"),
        ('fact = ~"[a"', "1:8: the grammar is broken: bad regular"),
        ('fact = "\\x"', "bad escape"),
        ('fact = b"a"', "bytes"),
        ('fact = "a" / sum\nsum = "-"? sum "+" "a"', "2:1: the grammar is left-recursive: `sum`"),
        ("fact = a\na = fact", "left-recursive"),
        ("fact = " + "(" * 500 + '"a"' + ")" * 500, "broken"),
        ("no-such-file.peg", "cannot read the grammar"),
        (42, "not a grammar"),
    ],
)
def test_broken_grammars(grammar, said):
    with pytest.raises(InputError, match=said):
        load_grammar(grammar)


def test_a_grammar_is_the_same_however_it_was_saved(tmp_path):
    path = tmp_path / "sets.peg"
    path.write_bytes(SETS.replace("\n", "\r\n").encode("utf-8-sig"))
    assert load_grammar(path).identity == stored_grammar(sets.identity).identity == sets.identity


def test_an_export_is_read_in_the_grammar_that_it_names():
    directive, assertion = read(NATIVE.sentence_text(Directive("grammar", sets.identity)) + "\na∈b")
    assert (directive.value, assertion.pattern) == (sets.identity, ("a", "∈", "b"))


def test_templates():
    assert sets.template("?1 ∈ ?set") == ((Var("1"), "∈", Var("set")),)


def test_log_lines_print_as_they_stand():
    syntax = load_grammar(EXAMPLES / "weblog/weblog.peg")
    text = (EXAMPLES / "weblog/access.log").read_text()
    assert reprinted(text, syntax) == text.splitlines()


def random_call(random, leaves, depth=0):
    if depth and (depth > 2 or random.random() < 0.7):
        return random.choice(leaves)
    arguments = [random_call(random, leaves, depth + 1) for _ in range(random.randint(1, 3))]
    gap = random.choice(["", " ", "  "])
    return f"{random.choice(['p', 'not', 'rule', 'true', 'fact'])}({gap}{f'{gap},'.join(arguments)})"


@pytest.mark.parametrize("seed", range(3))
def test_print_then_parse_is_the_identity(seed):
    random = Random(seed)
    for _ in range(60):
        a, b, c = (random_call(random, ["a", "b", "-1", "2.50", "?x", "X₁", "?"]) for _ in range(3))
        forms = [a, f"{a} @ 0.5", f"{a}, not {b} -> {c}", f"rule r: {a} <- ?x != {b}, ?n = count {{ {c} }}"]
        sentences = read(random.choice(forms), calls)
        again = read("\n".join(map(calls.sentence_text, sentences)), calls)
        assert list(map(renumbered, again)) == list(map(renumbered, sentences))


def test_whatever_passes_the_check_reads_back():
    random, passed = Random(0), 0
    pieces = [*AWKWARD[:-1], " says ", ", ", " ", 'fact("a says b")']
    for _ in range(1000):
        row = tuple(word("".join(random.choices(pieces, k=size))) for size in (1, 4))
        row = (row[0], "says", row[1])
        try:
            greedy.check(row)
        except RuleError:
            continue
        passed += 1
        text = greedy.sentence_text(Assertion(row))
        assert [each.pattern for each in read(f"{text}\n{text}", greedy)] == [row, row]
        assert greedy.query(greedy.condition_text(Match(row))) == (Match(row),)
    assert passed > 300
