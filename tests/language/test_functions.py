"""The functions with a prefix, in every kind of rule and query."""

from datetime import UTC, date, datetime, timedelta, timezone
from decimal import ROUND_HALF_UP, Decimal
from random import Random

import pytest
from seeded import seeds

import kbstore

XSD = "<http://www.w3.org/2001/XMLSchema#{}>".format
VALUES = {
    "math.round(2.675, 2)": [2.68],
    "math.round(-0.5)": [-1],
    "math.round(1250, -2)": [1300],
    "math.round(12345678901234567891)": [12345678901234567891],
    "math.round(0.1 + 0.2, 20)": [0.3],
    "math.round(5, -999999999999)": [0],
    "math.round(1.5, 999999999999)": [1.5],
    "-math.floor(-1.5) + math.ceil(0.1)": [3],
    "math.sqrt(math.pow(10, 600)) // math.pow(10, 299)": [10],
    "math.sqrt(-1)": [],
    "math.pow(2, -1)": [0.5],
    "math.pow(-8, 0.5)": [],
    "math.log(math.exp(0))": [0],
    "math.log(1000, 10)": [3],
    "math.log(0)": [],
    "math.div(-7, 2) * 10 + math.rem(-7, 2)": [-31],
    "math.bit_and(-1, 6) + math.bit_or(1, 8) + math.bit_xor(3, 1)": [17],
    "math.int32(4294967295.5) + math.uint32(-1)": [4294967294],
    "math.float32(0.1)": [0.10000000149011612],
    "math.shortest32(0.10000000149011612)": [0.1],
    "list.steps(5, 0, -2)": [5, 3, 1],
    "list.steps32(0, 0.3, 0.1)": [0, 0.1, 0.2],
    'text.to_int(" -0x1Fz") + text.to_float("1.5e1x")': [-16],
    "text.fixed(2, 1)": ["2.0"],
    "text.substring(größe, 2, text.bytes(öß))": ["öß"],
    "text.slice(kbstore, -5, -1)": ["stor"],
    'text.trim(" a b ")': ["a b"],
    'text.replace(a-b-c, "-", "")': ["abc"],
    'text.split("a,,1", ",")': [("a", "", "1")],
    'text.join((a 1.5), "+")': ["a+1.5"],
    'text.extract(ab12cd, "[0-9]+")': ["12"],
    'text.extract(ab, "(x)?ab")': [],
    'text.extract(größe, "(.)e$")': ["ß"],
    'text.number("-007.50")': [-7.5],
    'text.number(".5") + text.number(2)': [2.5],
    'text.number("4217e30") + 1': [],
    'text.number("")': [],
    "time.date(2024-03-01T00:30:00+02:00)": ["2024-03-01"],
    "time.weekday(2024-03-03) * 100 + time.hour(2024-03-03T07:00Z)": [707],
    "time.add_months(2024-03-31T10:00:00Z, -13)": ["2023-02-28T10:00:00Z"],
    "time.add_seconds(2023-12-31, 86400.25)": ["2024-01-01T00:00:00.25"],
    "time.add_days(2024-02-28, 1.5)": ["2024-02-29T12:00:00"],
    'time.days(2024-01-01, "2024-01-02 14:00+02")': [1.5],
    "time.seconds(2024-01-01T00:00:00.75, 2023-12-31T24:00:00)": [-0.75],
    f"time.add_seconds((2024-01-01 {XSD('date')}), 1)": [("2024-01-01T00:00:01", XSD("dateTime"))],
    "list.at((a b), 1)": ["b"],
    "list.at((a b), 2)": [],
    "list.member((a b a))": ["a", "b"],
    "list.range(0, 4) // 2": [0, 1],
    "list.range(3, 3)": [],
}
FAILURES = {
    "math.round(a)": "not a number",
    "math.pow(10, 10000000000)": "4,000 digits",
    "math.exp(1000)": "too large",
    "text.slice(abc, 0.5, 1)": "not a whole number",
    "text.join(((a b) c), x)": "a group is not text",
    "time.year(2023-02-29)": "needs a time",
    "time.add_days(9999-12-31, 1)": "outside the years",
    "list.range(0, 10000000000) + 1": "1,000,000 values",
}
REFUSED = {
    "?y = math.rond(1)": "did you mean math.round",
    "?y = text.upper(a)": "did you mean upper",
    "?y = time.days(2024-01-01)": "takes two values, not 1",
    "?y = text.contains(a, b)": "as a condition by itself",
    "math.floor(1)": "is no test",
    'text.matches(?t, "(a"), t ?t': "regular expression",
    "?y = py.absent(1)": "py.absent",
}


@pytest.mark.parametrize("call", VALUES)
def test_a_function_means_the_same_everywhere(kb, values, call):
    kb.tell(f"?v = {call} -> forward ?v. backward ?v <- ?v = {call}. ?v = {call} => action ?v.")
    for query in (f"?v = {call}", "forward ?v", "backward ?v", "action ?v"):
        assert values(query) == set(VALUES[call])
    for value in VALUES[call]:
        assert (
            kb.ask("backward ?v", {"v": value}) and kb.why(("forward", value)).steps[0].kind == "comparison"
        )
    with kbstore.open() as copy:
        copy.tell(kb.export())
        assert copy.rules() == kb.rules()


@pytest.mark.parametrize("call", FAILURES)
def test_bad_arguments_are_an_error(kb, call):
    kb.tell(f"backward ?v <- ?v = {call}")
    for action in (lambda: kb.tell(f"?v = {call} -> forward ?v"), lambda: list(kb.ask("backward ?v"))):
        with pytest.raises(kbstore.Error, match=FAILURES[call]):
            action()


@pytest.mark.parametrize("conditions", REFUSED)
def test_a_wrong_call_is_refused_before_any_fact_meets_it(kb, conditions):
    for action in (lambda: kb.tell(f"a ?, {conditions} -> b"), lambda: kb.ask(f"a ?, {conditions}")):
        with pytest.raises(kbstore.Error, match=REFUSED[conditions]) as refusal:
            action()
        assert refusal.value.place.line == 1


def test_a_test_guards_a_calculation(kb, values):
    kb.tell("v 2. v N/A. v 2024-01-31. v ?x, ?y = ?x * 2, math.is_number(?x) -> double ?y")
    assert values("double ?y") == {4}
    assert values("v ?x, ?m = time.month(?x), time.is_time(?x)") == {("2024-01-31", 1)}
    assert values("v ?x, not time.is_time(?x), not math.is_number(?x)") == {"N/A"}


def test_a_long_range_is_neither_held_nor_searched(kb):
    assert kb.ask("?i = list.range(0, 1000000000000)", limit=3).count() == 3
    assert kb.ask("999999999999 = list.range(0, 1000000000000)") and not kb.ask(
        "a = list.range(0, 1000000000000)"
    )


def test_a_list_past_the_limit_fails(kb):
    kb.tell_many(["?l = list ?n { n ?n } -> all ?l", *(("n", n) for n in range(900))])
    with pytest.raises(kbstore.LimitError, match="1,000 words"):
        kb.tell_many(("n", n) for n in range(900, 1100))
    assert kb.ask("all ?l").first()["l"] == tuple(range(900))


def test_functions_in_other_notations(kb, values):
    kb.tell(
        "(W abc) (W xyz) (IF (W ?X) (NOT (text.contains ?X y)) (= ?Y (text.slice ?X 1 2)) THEN (S ?Y))",
        format="sexp",
    )
    assert values("S ?y") == {"b"}
    with kbstore.open(grammar='fact = n " has " n\nn = __var__ / v_n\nv_n = ~"[a-z0-9]+"\n') as own:
        own.tell("?a has ?b, not text.ends_with(?b, s), ?c = text.slice(?b, 0, 1) -> ?c has initials")
        own.tell("ann has tea\nbo has oats")
        assert list(own.ask("?c has initials, text.starts_with(?c, t)")) == [{"c": "t"}]
        assert own.ask("?c has initials").count() == 1 and not own.tell(own.rules()[0])


@seeds(2)
def test_totals_of_money_come_out_to_the_cent(seed, kb):
    rng = Random(seed)
    lines = [(n, n % 50, rng.randrange(1, 9), Decimal(rng.randrange(1, 10**6)) / 1000) for n in range(1000)]
    kb.tell_many(("line", *line) for line in lines)
    found = kb.ask("line ? ?g ? ?, ?s = sum ?v { line ? ?g ?n ?p, ?v = ?n * ?p }, ?t = math.round(?s, 2)")
    sums = {group: sum(n * price for _, g, n, price in lines if g == group) for group in range(50)}
    cents = {group: float(total.quantize(Decimal("0.01"), ROUND_HALF_UP)) for group, total in sums.items()}
    assert {row["g"]: row["t"] for row in found} == cents


@seeds(2)
def test_times_agree_with_datetime(seed, kb):
    rng = Random(seed)
    zones = [timezone(timedelta(minutes=15 * rng.randint(-48, 48))) for _ in range(200)]
    times = [
        (datetime(2024, 2, 20, tzinfo=UTC) + timedelta(seconds=rng.randrange(10**9) / 1000)).astimezone(zone)
        for zone in zones
    ]
    kb.tell_many(
        ("at", n, (time.isoformat(), XSD("dateTime")) if n % 3 else time) for n, time in enumerate(times)
    )
    assert [row["n"] for row in kb.ask("at ?n ?t", order_by="t")] == sorted(range(200), key=times.__getitem__)
    assert kb.ask("at ?n ?t, ?t < ?day", {"day": date(2024, 2, 25)}).count() == sum(
        time < datetime(2024, 2, 25, tzinfo=UTC) for time in times
    )
    for row in kb.ask("at 0 ?a, at ?n ?t, ?s = time.seconds(?a, ?t), ?d = time.day(time.add_days(?t, 9))"):
        time = times[row["n"]]
        assert (row["s"], row["d"]) == ((time - times[0]).total_seconds(), (time + timedelta(9)).day)


def test_a_time_still_compares_with_other_text(kb):
    assert kb.ask(
        '2024-05-31T10:00:00Z < "2024-06", 2024-05-31 >= "2024", 2024-05-31 < a, 2024-05-31 > "1999 or so"'
    )
    assert kb.ask(
        "2024-05-31 <= 2024-05-31T00:00Z, 2024-05-31 >= 2024-05-31T00:00Z, 2024-05-31 != 2024-05-31T00:00Z"
    )
