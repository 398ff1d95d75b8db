"""Soufflé programs give the outputs that its documentation calls for, or are refused."""

import ctypes
import gzip
import math
import operator
from random import Random

import pytest
from seeded import seeds

import kbstore


@pytest.fixture
def run(kb, tmp_path):
    """The sorted lines of each output."""

    def load(program, options=None, **facts):
        for name, text in facts.items():
            (tmp_path / f"{name}.facts").write_bytes(text.encode())
        (tmp_path / "p.dl").write_text(program, encoding="utf-8")
        kb.load(tmp_path / "p.dl", output=tmp_path / "out", **(options or {}))
        kb.check()
        files = (tmp_path / "out").glob("*.csv")
        return {file.stem: sorted(file.read_text(encoding="utf-8").splitlines()) for file in files}

    return load


def one_column(kind, clauses):
    return f".decl o(x: {kind})\n.output o\n{clauses}"


@pytest.mark.parametrize(
    ("kind", "expression", "wanted"),
    [
        ("number", "-7 / 2", "-3"),
        ("number", "-7 % 2", "-1"),
        ("number", "2147483647 + 1", "-2147483648"),
        ("number", "-2 ^ 2", "-4"),
        ("number", "2 ^ 3 ^ 2", "512"),
        ("number", "2 ^ -1", "0"),
        ("number", "0xff band 0b1010 bor 1 bshl 4", "26"),
        ("number", "-8 bshr 1", "-4"),
        ("number", "-8 bshru 28", "15"),
        ("number", "bnot 5 + 1", "-5"),
        ("number", "(3 land 0) + (3 lor 0) * 10 + (3 lxor 2) + lnot 0 * 100", "110"),
        ("number", "0xffffffff", "-1"),
        ("number", "10.0.0.1", "167772161"),
        ("number", 'strlen("née") + to_number("12 kg") + to_number("0x10")', "32"),
        ("number", "to_number(-2.9) + max(1, 5, 3) + as(4294967295u, number)", "2"),
        ("unsigned", "1 - 2", "4294967295"),
        ("unsigned", "4000000000 / 3", "1333333333"),
        ("float", "1 / 4", "0.25"),
        ("float", "1.1 - 1.0", "0.100000024"),
        ("float", "16777216.0 + 1", "16777216"),
        ("float", 'to_float("1e10") * to_float(3)', "3.0000001e+10"),
        ("symbol", 'cat("a", substr("hello", 1, 3), substr("hi", 5, 1)) + "\\""', 'aell"'),
        ("symbol", 'cat(to_string(-5), " ", to_string(0.1))', "-5 0.100000"),
        ("symbol", 'min("2024-01-01T01:00:00+05:00", "2023-12-31T23:00:00")', "2023-12-31T23:00:00"),
    ],
)
def test_functors(run, kind, expression, wanted):
    assert run(one_column(kind, f"o({expression}).")) == {"o": [wanted]}


def c_divide(a, b):
    return math.trunc(a / b)


C_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": c_divide,
    "%": lambda a, b: a - b * c_divide(a, b),
    "band": operator.and_,
    "bxor": operator.xor,
    "bshl": lambda a, b: a << (b & 31),
    "bshr": lambda a, b: a >> (b & 31),
}


@seeds(2)
@pytest.mark.parametrize("kind", ["number", "unsigned", "float"])
def test_arithmetic_on_inputs_is_that_of_c(run, seed, kind):
    rng, c_type = (
        Random(seed),
        {"number": ctypes.c_int32, "unsigned": ctypes.c_uint32}.get(kind, ctypes.c_float),
    )
    operators = (
        {**C_OPERATORS} if kind != "float" else {**dict(list(C_OPERATORS.items())[:3]), "/": operator.truediv}
    )

    def draw(depth):
        if not depth:
            return (name := rng.choice("ab")), lambda row: row["ab".index(name)]
        sign = rng.choice(list(operators))
        (left, one), (right, other) = draw(depth - 1), draw(0 if sign in "/%" else depth - 1)
        return f"({left} {sign} {right})", lambda row: c_type(operators[sign](one(row), other(row))).value

    def text(value):
        return f"{value + 0:.9g}" if kind == "float" else str(value)

    def value():
        return (
            rng.uniform(-99, 99)
            if kind == "float"
            else rng.choice((rng.randint(1, 40), rng.getrandbits(32) | 1))
        )

    rows = [(c_type(value()).value, c_type(value()).value) for _ in range(30)]
    expressions = [draw(rng.randint(1, 3)) for _ in range(12)]
    program = f".decl i(a: {kind}, b: {kind})\n.input i\n.decl o(n: number, x: {kind})\n.output o\n"
    program += "".join(f"o({at}, {each}) :- i(a, b).\n" for at, (each, _) in enumerate(expressions))
    wanted = {f"{at}\t{text(work(row))}" for at, (_, work) in enumerate(expressions) for row in rows}
    assert run(program, i="".join(f"{text(a)}\t{text(b)}\n" for a, b in rows))["o"] == sorted(wanted)


SALES = """
.decl sale(shop: symbol, day: number, units: number)
sale("a", 1, 5). sale("a", 2, 5). sale("b", 1, 7). sale("b", 2, 1). sale("c", 3, 7).
.decl shop(name: symbol)
shop("a"). shop("b"). shop("z").
"""


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        ("shop(s), n = count : sale(s, _, _)", "a 2, b 2, z 0"),
        ("shop(s), n = sum u : sale(s, _, u)", "a 10, b 8, z 0"),
        ("shop(s), n = sum u : { sale(s, _, u), shop(s) }", "a 5, b 8, z 0"),
        ("shop(s), n = sum u * d : { sale(s, d, u), shop(s) }", "a 15, b 9, z 0"),
        ("shop(s), n = min u : { sale(s, _, u) }", "a 5, b 1"),
        ("shop(s), n = to_number(mean to_float(u) : sale(s, _, u))", "a 5, b 4"),
        ("n = max u : sale(s, _, u)", "b 7, c 7"),
        ("shop(s), _ = max u : sale(s, n, u)", "a 1, a 2, b 1"),
        ("n = max t : { shop(s), t = sum u : sale(s, _, u) }", "a 10"),
        ("sale(s, 3, u), n = sum u : sale(_, 1, u)", "c 12"),
        ("shop(s), n = count : { sale(x, _, _), x = s } + count : { sale(_, x, _), x = 1 }", "a 4, b 4, z 2"),
        ("sale(s, n, _), !(shop(s), (n = 1; sale(s, _, 1)))", "a 2, c 3"),
        ("shop(s), !sale(s, _, _), (n = 1; n = 2; false)", "z 1, z 2"),
        ('shop(s), match("[ab]", s), !contains(s, "xa"), n = range(5, 0, -2)', "b 1, b 3, b 5"),
        ("sale(s, n, _), sale(s, n + 1, _), shop(t), ord(s) = ord(t)", "a 1, b 1"),
    ],
)
def test_bodies(run, body, wanted):
    found = run(f"{SALES}.decl o(s: symbol, n: number)\n.output o\no(s, n) :- {body}.")
    assert ", ".join(found["o"]).replace("\t", " ") == wanted


def test_records(run):
    program = """
    .type List = [head: symbol, tail: List]
    .type Alias = List
    .decl given(l: Alias) .input given
    .decl tails(l: List) .decl size(l: List, n: number) .decl firsts(l: List, n: number)
    .output tails, size, firsts
    tails(l) :- given(l).
    tails(t) :- tails(l), l = [_, t].
    size(nil, 0).
    size(l, n + 1) :- m = l, [h, t] = m, size(t, n), tails([h, t]).
    firsts(l, n) :- tails(l), n = count : { given([h, _]), l = [h, _] }.
    """
    assert run(program, given='[a, ["b, c", nil]]\n') == {
        "tails": ["[a, [b, c, nil]]", "[b, c, nil]", "nil"],
        "size": ["[a, [b, c, nil]]\t2", "[b, c, nil]\t1", "nil\t0"],
        "firsts": ["[a, [b, c, nil]]\t1", "[b, c, nil]\t0", "nil\t0"],
    }


def test_heads_nullary_relations_eqrel_and_hints(run, kb):
    program = """
    .pragma "magic-transform" "*"
    .symbol_type Old
    .decl same(x: Old, y: Old) eqrel input
    .decl left, right(?x: Old) brie magic output
    .decl on, off() .input on, off .decl done() .output done, same
    .decl small(n: number) inline
    .decl big(n: number) .output big
    small(n) :- n < 3.
    big(n) :- n = range(1, 5), !small(n).
    left(?x), right(?y) :- same(?x, ?y), ?x < ?y. .plan 0: (1)
    done() :- on(), !off().  /* a comment */ // and another
    """
    assert run(program, same="a\tb\nc\tb\n", on="()\n", off="") == {
        "same": [f"{x}\t{y}" for x in "abc" for y in "abc"],
        "left": ["a", "b"],
        "right": ["b", "c"],
        "done": ["()"],
        "big": ["3", "4"],
    }
    kb.retract("same c b")
    assert [row["x"] for row in kb.ask("left ?x")] == ["a"]


def test_an_inline_cross_product_is_not_stored(run, kb):
    program = """
    .decl nat(n: number) .decl pair(a: number, b: number) inline .decl low(a: number, b: number) .output low
    nat(range(0, 300)).
    pair(a, b) :- nat(a), nat(b).
    low(a, b) :- pair(a, b), a < 2, b < a, pair(_, a + 1), !pair(a, -1).
    """
    assert run(program) == {"low": ["1\t0"]} and kb.stats()["facts"] == 301


def test_cells_are_read_by_their_declared_types(run, kb):
    program = ".decl r(s: symbol, n: number, f: float, u: unsigned) .input r .output r"
    assert run(program, r=' 007\t007\t0.1\t0x10\textra\r\n\n\t-1\t1e3\t4\n"q"\t+2\t.5\t0\n')["r"] == [
        "\t-1\t1000\t4",
        " 007\t7\t0.100000001\t16",
        '"q"\t2\t0.5\t0',
    ]
    assert kb.holds('r " 007" 7 0.1 16')


def test_options_of_input_and_output(kb, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.txt").write_text('n,x,s\n1,-,"two\nlines, ""quoted"""\n2,-,plain\n')
    (tmp_path / "in/b.facts").write_bytes(gzip.compress(b"3=>c\n"))
    (tmp_path / "p.dl").write_text("""
    .decl r(s: symbol, n: number)
    .input r(IO=file, filename="a.txt", rfc4180=true, headers=true, columns="2:0")
    .input r(filename="b.facts", delimiter="=>", columns="1:0")
    .decl c(s: symbol, n: number)
    c(s, n) :- r(s, n), n = 3.
    .output r(filename="deep/r.txt", rfc4180=true)
    .output c(delimiter=";", headers=true, compress=true)
    .output c(IO=stdout)
    .printsize r
    """)
    changes = kb.load(tmp_path / "p.dl", facts=tmp_path / "in", output=tmp_path / "out")
    assert changes.printed == ("-" * 15, "c", "=" * 15, "c\t3", "=" * 15, "r\t3")
    assert (tmp_path / "out/deep/r.txt").read_text() == '"two\nlines, ""quoted""",1\n"plain",2\n"c",3\n'
    assert gzip.decompress((tmp_path / "out/c.csv.gz").read_bytes()) == b"s;n\nc;3\n"


def test_a_program_is_kept_up_to_date_by_replace(run):
    program = """
    .decl edge, path(a: number, b: number) .input edge .output path
    path(a, b) :- edge(a, b).
    path(a, c) :- path(a, b), edge(b, c).
    """
    ring, options = [f"{n}\t{(n + 1) % 150}\n" for n in range(150)], {"source": "p", "replace": True}
    assert len(run(program, options, edge="".join(ring))["path"]) == 150 * 150
    assert len(run(program, options, edge="".join(ring[1:]))["path"]) == 150 * 149 // 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (".comp C { }", "components are not"),
        ('#include "x.dl"', "preprocessor is not"),
        (".decl b(x: number) choice-domain x", "choice is not"),
        ("a(x) <= a(y) :- x < y.", "subsumption is not"),
        ("a(@f(1)).", "user functors are not"),
        (".type T = A {} | B {}", "algebraic data types are not"),
        ("a(autoinc()).", "counter"),
        ('a(ord("x")).', "`ord` of symbol is not"),
        (".limitsize a(n=4)", "limitsize"),
        (".input a(IO=sqlite)", "IO=sqlite"),
        ("a(count : { a(1); a(2) }).", "alternatives in an aggregate"),
        ("a(as(1.5, number)).", "`as` from float"),
        ("b(1).", "b is not declared"),
        ("a(1, 2).", "has 1 column"),
        ('a("x").', "types do not agree"),
        ("a(99999999999).", "types do not agree"),
        (".type T = T .decl b(x: T)", "defined by itself"),
        ("a(x) :- a(y).", "?x"),
        ("a(1) :- a(2), !a(y).", "nothing gives y"),
        ("a(1 / 0).", "division by zero"),
        ("a(1) :- a(2)", "ends too soon"),
        ("a(1) :- :- a(2).", "no place for"),
        (".input a", "no file"),
        ('.output a(filename="../a")', "would not be inside"),
        ("a(1) :- " + ", ".join(["(a(1); a(2))"] * 13) + ".", "4,096 alternatives"),
        ("a(" + "+".join(["x"] * 5000) + ") :- a(x).", "too deeply"),
    ],
    ids=lambda each: each[:30],
)
def test_refusals_name_the_place_and_the_cause(run, kb, text, words):
    with pytest.raises(kbstore.Error) as raised:
        run(f'.decl a(x: number) a(0). // "#include" and @ are harmless here\n{text}')
    assert words in str(raised.value) and "p.dl:2" in str(raised.value)
    assert kb.stats()["facts"] == 0


def test_a_bad_cell_is_an_error_or_a_reject(run, tmp_path):
    program, rows = ".decl a(x: number, y: symbol) .input a .output a", "1\tx\n2.5\ty\n3\n"
    with pytest.raises(kbstore.InputError, match=r"a.facts:2: `2.5` is not a number"):
        run(program, a=rows)
    assert run(program, {"rejects": tmp_path / "bad"}, a=rows) == {"a": ["1\tx"]}
    assert "has 1 cell, but a needs 2" in (tmp_path / "bad").read_text()


def test_a_load_that_a_constraint_refuses_leaves_the_outputs_alone(run, kb, tmp_path):
    kb.tell("never { o ?x, ?x > 5 }")
    assert run(one_column("number", "o(1).")) == {"o": ["1"]}
    with pytest.raises(kbstore.ConstraintError):
        run(one_column("number", "o(9)."))
    assert (tmp_path / "out/o.csv").read_text() == "1\n"
    with kb.transaction():
        kb.load(tmp_path / "p.dl", output=tmp_path / "out")
        kb.retract("o 9")
    assert (tmp_path / "out/o.csv").read_text().split() == ["1", "9"]


def test_outputs_are_written_only_by_a_commit(kb, tmp_path):
    (tmp_path / "p.dl").write_text(".decl o(x: number) o(1). .output o .printsize o")
    out = tmp_path / "out"

    def load(store, **options):
        assert store.load(tmp_path / "p.dl", output=out, **options).printed == ("o\t1",)

    def load_in_each_way_that_is_undone():
        load(kb, dry_run=True)
        with kb.what_if() as trial:
            load(trial)
        with pytest.raises(ZeroDivisionError), kb.transaction():
            load(kb)
            raise ZeroDivisionError

    load_in_each_way_that_is_undone()
    with kb.transaction():
        load_in_each_way_that_is_undone()
    with pytest.raises(kbstore.StoreError, match="Not a directory"):
        kb.load(tmp_path / "p.dl", output=tmp_path / "p.dl" / "out")
    assert not kb.holds("o 1")
    with kb.transaction():
        load(kb)
        assert not out.exists()
    assert (out / "o.csv").read_text() == "1\n"
    (out / "o.csv").unlink()
    load(kb)
    assert (out / "o.csv").read_text() == "1\n"


def test_a_program_can_be_told_and_retracted(kb):
    program = ".decl a, b(x: number) a(1). b(x * 2) :- a(x)."
    kb.tell(program, format="souffle")
    assert kb.holds("b 2")
    kb.retract(program, format="souffle")
    assert kb.stats()["facts"] == kb.stats()["rules"] == 0
    with pytest.raises(kbstore.InputError, match="kb load"):
        kb.tell(program + " .input a", format="souffle")


def test_datalog_with_a_declaration_in_a_comment_is_still_datalog(kb, tmp_path):
    (tmp_path / "p.dl").write_text("% .decl a(x: number)\na(b). c(X) :- a(X). d(b) :- a(b).")
    assert not kb.load(tmp_path / "p.dl").notices and kb.holds("c b")
