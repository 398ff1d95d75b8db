"""The syntaxes of RDF."""

import random
import sys
from collections import Counter
from pathlib import Path

import pyoxigraph
import pytest
from reading_harness import Pipe, read, refusal, save

from kbstore import InputError, LimitError

XSD = "http://www.w3.org/2001/XMLSchema#"


@pytest.mark.parametrize("name", ["a.nt", "a.ttl"])
@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("<http://e.org/caf\\u00E9#x>", "<http://e.org/café#x>"),
        ('" Rex \\"R\\"\\n\\U0001F415"', ' Rex "R"\n🐕'),
        ('""', ""),
        ('"42"', "42"),
        (f'"42"^^<{XSD}string>', "42"),
        (f'"+007"^^<{XSD}integer>', 7),
        (f'"-{"9" * 30}.0"^^<{XSD}decimal>', 1 - 10**30),
        (f'".5"^^<{XSD}decimal>', 0.5),
        (f'"1.5E3"^^<{XSD}double>', 1500),
        (f'"INF"^^<{XSD}double>', ("INF", f"<{XSD}double>")),
        (f'"1.5"^^<{XSD}int>', ("1.5", f"<{XSD}int>")),
        (f'"2024-01-31"^^<{XSD}date>', ("2024-01-31", f"<{XSD}date>")),
        (f'" 1"^^<{XSD}boolean>', ("true", f"<{XSD}boolean>")),
        (f'"2024-01-31-00:00"^^<{XSD}date>', ("2024-01-31Z", f"<{XSD}date>")),
        (f'"2024-02-01T00:30:00.50+01:00"^^<{XSD}dateTime>', ("2024-01-31T23:30:00.5Z", f"<{XSD}dateTime>")),
        (f'"2024-01-31T24:00:00.0"^^<{XSD}dateTime>', ("2024-02-01T00:00:00", f"<{XSD}dateTime>")),
        (f'"2024-01-31T10:00:00Z"^^<{XSD}dateTimeStamp>', ("2024-01-31T10:00:00Z", f"<{XSD}dateTime>")),
        (f'"10:00:00.0+00:00"^^<{XSD}time>', ("10:00:00Z", f"<{XSD}time>")),
        ('"colour"@en-GB', ("colour", "@en-gb")),
    ],
)
def test_terms(name, written, value):
    result = read(save(name, f"# note\n<a:s>\t<a:p> {written}. # note\n"))
    assert repr(result.facts) == repr([("<a:s>", "<a:p>", value)])


@pytest.mark.parametrize("seed", range(5))
def test_our_ntriples_reader_agrees_with_the_turtle_library(seed):
    rng = random.Random(seed)

    def triple():
        text = "".join(rng.choices("a1 \"\\\n\r\t\0é\u2028🐕<>#.'", k=rng.randrange(6)))
        node = pyoxigraph.NamedNode(f"http://e.org/{rng.choice('aé#')}")
        blank = pyoxigraph.BlankNode(rng.choice(["b0", "1", "x.y-z", "é"]))
        literals = [pyoxigraph.Literal(text, **more) for more in ({}, {"language": "fr"}, {"datatype": node})]
        number = pyoxigraph.Literal(rng.choice([rng.randrange(-9, 9), rng.random() * 1e20]))
        return pyoxigraph.Triple(
            rng.choice([node, blank]), node, rng.choice([node, blank, number, *literals])
        )

    save("a.nt", pyoxigraph.serialize([triple() for _ in range(200)], format=pyoxigraph.RdfFormat.N_TRIPLES))
    facts = read("a.nt").facts
    assert len(facts) == 200 and Counter(facts) == Counter(read("a.nt", format="turtle").facts)


@pytest.mark.parametrize(
    ("format", "text"),
    [("nt", "_:b <a:p> _:c .\n_:c <a:p> _:b.\n"), ("ttl", "[ <a:p> [ <a:p> (1 2) ] ] <a:q> _:b .\n")],
)
def test_blank_nodes_belong_to_their_file(format, text):
    def nodes(what):
        facts = read(what, format=format).facts
        return {term for fact in facts for term in fact if str(term).startswith("_:")}

    first, second = nodes(save("one", text)), nodes(save("two", text))
    assert len(first) == (2 if format == "nt" else 5) and not first & second
    assert read("one", format=format).facts == read("./one", format=format).facts
    assert nodes(save("one", "<a:s> <a:p> <a:new> .\n" + text)) == first
    piped = nodes(Pipe(text.encode()))
    assert piped == nodes(Pipe(text.encode(), most=100))
    assert not piped & nodes(Pipe(text.encode() + b"<a:s> <a:p> <a:o> .\n"))


@pytest.mark.parametrize(
    "line", ["<a:s> <a:p> <a:o>", '<a:s> <a:p> "\\q" .', '<a:s> <a:p> "\\uD800" .', "@base"]
)
def test_a_bad_triple_names_its_line_or_is_set_aside(line):
    save("a.nt", f"<a:s> <a:p> <a:o> .\n{line}\n")
    assert refusal("a.nt").startswith("a.nt:2:")
    assert read("a.nt", rejects="bad.txt").counts == (1, 0, 1)
    assert line in Path("bad.txt").read_text()


def test_a_template_reorders_triples():
    save("a.nt", "<a:s> <a:p> <a:o> .\n")
    assert read("a.nt", "?2 ?subject ?o").facts == [("<a:p>", "<a:s>", "<a:o>")]
    assert "no column 4" in refusal("a.nt", "?1 ?4")


def test_turtle(monkeypatch):
    save("a.ttl", "@prefix : <a:> .\n:s :p 1, true ; :q <<( :a :b :c )>> .\n")
    values = [fact[2] for fact in read("a.ttl").facts]
    assert values == [1, ("true", f"<{XSD}boolean>"), ("<a:a>", "<a:b>", "<a:c>")]
    assert read(save("many.ttl", "<a:s> <a:p> <<( <a:a> <a:b> 1 )>> . " * 1000)).counts == (1000, 0, 0)
    assert refusal(save("b.ttl", "<a:s> <a:p> 1 .\n<a:s> no:p 2 .\n")).startswith("b.ttl:2:7:")
    monkeypatch.setitem(sys.modules, "pyoxigraph", None)
    assert "kbstore[rdf]" in refusal("a.ttl")


E = "http://e.org/"
XML = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE r:RDF [<!ENTITY e "{E}">]>
<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="{E}">
<r:Description r:about="&e;a"><e:n>café</e:n></r:Description></r:RDF>""".encode("latin-1")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.nq", f'<{E}a> <{E}n> "café" .'),
        ("a.trig", f'@prefix e: <{E}> . {{ e:a e:n "café" }}'),
        ("a.n3", f'@prefix e: <{E}> . e:a e:n "café" .'),
        ("a.owl", f'<{E}a> <{E}n> "café" .'),
        ("a.owl", XML),
        ("a.rdf", XML),
        ("a.jsonld", f'{{"@id": "{E}a", "{E}n": "café"}}'),
    ],
)
def test_every_syntax_gives_the_same_triple(name, text):
    result = read(save(name, text))
    assert (result.facts, result.notices) == ([(f"<{E}a>", f"<{E}n>", "café")], "")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.nq", "<a:s> <a:p> <a:o> <a:g> .\n<a:s> <a:p> <a:x> .\n"),
        ("a.trig", "<a:g> { <a:s> <a:p> <a:o> } <a:s> <a:p> <a:x> ."),
    ],
)
def test_a_graphs_name_is_dropped_aloud_or_kept_by_the_template(name, text):
    dropped, kept = read(save(name, text)), read(name, "?3 in ?4")
    assert len(dropped.facts) == 2 and dropped.notices.count("<a:g>") == 1
    assert (kept.facts, kept.counts, kept.notices) == ([("<a:o>", "in", "<a:g>")], (2, 1, 0), "")


def test_triple_terms_in_ntriples():
    save("a.nt", '<a:s> <a:p> <<( _:b <a:q> <<(<a:x> <a:y> ")>>"@en)>> )>> .\n')
    assert read("a.nt").facts == read("a.nt", format="turtle").facts
    assert read("a.nt").facts[0][2][2] == ("<a:x>", "<a:y>", (")>>", "@en"))
    assert "not closed" in refusal(save("b.nt", "<a:s> <a:p> <<( <a:x> <a:y> <a:z> ."))
    assert "100 levels" in refusal(save("c.nt", "<a:s> <a:p> <<( " * 5000), kind=LimitError)
    assert "--format nquads" in refusal(save("d.nt", "<a:s> <a:p> <a:o> <a:g> ."))


@pytest.mark.parametrize("block_bytes", [1, 1000])
def test_a_carriage_return_in_a_turtle_literal_stays(block_bytes):
    save("a.ttl", '<a:s> <a:p> """a\r\nb\rc""" .\r\n')
    assert read("a.ttl", block_bytes=block_bytes).facts == [("<a:s>", "<a:p>", "a\r\nb\rc")]


def test_what_would_be_misread_is_refused():
    assert "formulas" in refusal(save("a.n3", "{ <a:s> <a:p> <a:o> } => { <a:s> <a:q> <a:o> } ."))
    assert "not valid N3" in refusal(save("b.n3", "?x <a:p> <a:o> ."))
    assert "RDF/XML or Turtle" in refusal(save("a.owl", f'<Ontology xmlns="{E}" ontologyIRI="{E}"/>'))
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    save("a.rdf", f'<?xml version="1.0"?><!DOCTYPE r [<!ENTITY e0 "ha">{laughs}]><r/>')
    assert "entity" in refusal("a.rdf", kind=LimitError, block_bytes=7)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.rdf", XML),
        ("a.jsonld", b'[{"@id": "a:s", "a:p": 1}, {"@id": "a:t", "a:p": [1, 2]}]'),
        ("a.trig", b"{ <a:s> <a:p> 1, 2 . <a:t> <a:p> 3 . }"),
        ("a.ttl", b"@prefix : <a:> .\n:s :p 12.5, :b.c ; :q [ :r (1 2) ] ."),
        ("a.n3", b"@prefix : <a:> .\n:s :p 12.5, 'x. y'@en ."),
        ("a.nt", b'<a:s> <a:p> "x. y"@en .'),
        ("a.nq", b'<a:s> <a:p> "x. y" <a:g> .'),
    ],
)
def test_what_is_cut_off_in_a_statement_never_passes_for_whole(kb, name, text):
    for end in range(len(text)):
        try:
            changes = kb.load(save(name, text[:end]), source="s", replace=True)
        except InputError:
            continue
        assert "cut off" in changes.notices[0]
    assert "cut off" not in read(save(name, text)).notices


def test_xml_that_cannot_be_checked_says_so():
    result = read(save("a.rdf", XML.replace(b"caf", b"\x01")))
    assert len(result.facts) == 1 and "not well-formed" in result.notices
