"""Prefixes, RDF going out as it came in, and the rule sets against owlrl."""

import io
from random import Random

import owlrl
import pyoxigraph
import pytest
from rdflib import OWL, RDF, RDFS, BNode, Dataset, Graph, Literal, Namespace
from rdflib.collection import Collection
from rdflib.compare import isomorphic
from seeded import seeds

import kbstore

E = Namespace("http://e.org/")
XSD = Namespace("http://www.w3.org/2001/XMLSchema#")  # pytest's probing makes rdflib's own warn.
HEAD = f"@prefix e: <{E}> . @prefix xsd: <{XSD}> . @prefix owl: <{OWL}> . @prefix rdfs: <{RDFS}> .\n"
GRAPH = r"""
e:a e:p [ e:q [ e:r ( 1 2 [] ) ] ], _:x . _:x e:p _:x, _:y.z . <http://e.org/a_(b),c> a e:Thing .
e:a e:number 7, 1.5, 2.0, 2.50, 1e3, 1.5e-7, "8"^^xsd:nonNegativeInteger, "0.25"^^xsd:float, 0.00001,
    123456789012345678901234567890, "3.14159265358979323846"^^xsd:decimal, "INF"^^xsd:double, -4, -0.5 .
e:a e:text "<http://e.org/b>", "_:x", "<b>bold</b>", "7", "", "say \"hi\"\n\\", "chat"@fr, "x"^^e:kind, true,
    "2024-01-01"^^xsd:date, "\u0001\u2028😀", "see _:0123456789abcdef0123456789abcdef ." .
e:a e:text e:b .
e:a e:at "2024-01-31T10:00:00+01:00"^^xsd:dateTime, "2024-02-01T10:00:00Z"^^xsd:dateTimeStamp .
"""


def graph_of(text, format="turtle"):
    return Graph().parse(data=text, format=format)


def load_turtle(kb, text, **options):
    return kb.load(io.BytesIO((HEAD + text).encode()), format="turtle", **options)


@seeds(1)
@pytest.mark.parametrize("given", ["turtle", "nt"])
@pytest.mark.parametrize("format", ["turtle", "ntriples"])
def test_a_graph_goes_out_as_it_came(kb, sizes, seed, given, format):
    graph = graph_of(HEAD + GRAPH)
    kb.prefix("e", str(E))
    kb.tell("?s e:text ?o -> ?s e:derived ?o")
    kb.load(io.BytesIO(graph.serialize(format=given, encoding="utf-8")), format=given)
    with kbstore.open() as copy:
        copy.tell(kb.export())
        kb.compact()
        for each in kb, copy:
            assert isomorphic(graph_of(each.export(format=format)), graph)
            assert each.prefix() == {"e": str(E)}
    assert kb.ask("e:a e:text ?x, text.is_text(?x), ?x = e:b").count() == 1


def test_a_spelling_lasts_as_long_as_its_source_holds_the_triple(kb):
    def exported():
        return [line.split(" ")[2].partition("^")[0] for line in kb.export(format="ntriples").splitlines()]

    for written in "1.0", "1.00", "1":
        load_turtle(kb, f"e:a e:n {written} .", source="s", replace=True)
        assert exported() == [f'"{written}"']
    load_turtle(kb, "e:a e:n 1.0 .", source="other")
    assert exported() == ['"1.0"']
    kb.retract(source="other")
    assert exported() == ['"1"']
    kb.check()


def test_a_notice_counts_the_facts_that_are_not_triples(kb):
    load_turtle(kb, 'e:p rdfs:range e:C . e:a e:p "text" .')
    kb.tell("susan isa human. a b. ?p <http://www.w3.org/2000/01/rdf-schema#range> ?c, ? ?p ?y -> ?y ?p ?c")
    notices = []
    assert len(graph_of(kb.export(format="turtle", derived=True, notice=notices.append))) == 3
    assert notices == ["3 facts are left out, which RDF cannot hold as triples"]


def test_prefixes(kb, tmp_path):
    kb.tell("e:early is plain")
    assert kb.prefix("e:", f"<{E}>") == kb.prefix() == {"e": str(E)}
    (tmp_path / "many.kb").write_text("".join(f"e:n{n} e:next e:n{n + 1}\n" for n in range(3000)))
    kb.load(tmp_path / "many.kb")
    kb.tell('rule e: ?x e:next ?y, ?y != e:n2, "e:early" is ? -> e:after(?y, ?x)')
    assert kb.ask("?x e:next ?y").count() == 3000
    assert kb.ask("e:after ?y e:n0").first() == {"y": f"<{E}n1>"}
    assert str(kb.why("e:after e:n1 e:n0")).startswith("e:after e:n1 e:n0  [rule e]\n├─ e:n0 e:next e:n1")
    assert not kb.tell(kb.rules()[0]) and not kb.tell(kb.export())
    with pytest.raises(ZeroDivisionError), kb.transaction():
        kb.prefix("e", drop=True)
        assert kb.holds("e:early is plain")
        raise ZeroDivisionError
    assert not kb.holds("e:early is plain") and kb.holds('"e:early" is plain')


def test_an_iri_with_punctuation_is_one_word_or_the_error_says_how(kb):
    kb.prefix("e", str(E))
    for local in "Paris_(France)", "Paris,_Texas", "a;b":
        load_turtle(kb, f"<{E}{local}> e:is e:Place .")
        assert kb.holds(f"<{E}{local}> e:is e:Place.") and kb.holds(
            f"?x = <{E}{local}>, ?x e:is ?", {"x": f"<{E}{local}>"}
        )
    for local in "Paris_(France)", "Paris,_Texas":
        with pytest.raises(kbstore.InputError, match="write the whole IRI"):
            kb.ask(f"e:{local} e:is ?what")


@pytest.mark.parametrize(
    ("name", "iri"), [("1e", str(E)), ("e", "no iri"), ("e", None), (None, str(E)), ("_", str(E))]
)
def test_a_bad_prefix_is_refused(kb, name, iri):
    with pytest.raises(kbstore.InputError):
        kb.prefix(name, iri)


def random_ontology(rng):
    graph = Graph()
    classes, properties, things = (
        [E[f"{letter}{n}"] for n in range(count)] for letter, count in zip("Cpx", (9, 6, 9), strict=True)
    )

    def listed(members):
        return Collection(graph, BNode(), rng.sample(members, rng.randint(2, 3))).uri

    def axioms():
        (c, d), (p, q), (x, y) = (rng.sample(each, 2) for each in (classes, properties, things))
        kind = rng.choice(
            (
                OWL.TransitiveProperty,
                OWL.SymmetricProperty,
                OWL.FunctionalProperty,
                OWL.InverseFunctionalProperty,
            )
        )
        on = (c, OWL.onProperty, p)
        one = Literal(1, datatype=XSD.nonNegativeInteger)
        return [
            [(c, rng.choice((RDFS.subClassOf, OWL.equivalentClass)), d)],
            [(p, rng.choice((RDFS.subPropertyOf, OWL.equivalentProperty, OWL.inverseOf)), q)],
            [(p, rng.choice((RDFS.domain, RDFS.range)), c)],
            [(p, RDF.type, kind)],
            [(c, RDF.type, OWL.Class), (x, OWL.sameAs, y)],
            [on, (c, rng.choice((OWL.someValuesFrom, OWL.allValuesFrom)), d)],
            [on, (c, OWL.hasValue, x)],
            [on, (c, OWL.maxCardinality, one)],
            [on, (c, OWL.maxQualifiedCardinality, one), (c, OWL.onClass, d)],
            [(c, rng.choice((OWL.intersectionOf, OWL.unionOf)), lambda: listed(classes))],
            [(c, OWL.oneOf, lambda: listed(things))],
            [(p, OWL.propertyChainAxiom, lambda: listed(properties))],
        ]

    for _ in range(7):
        for s, p, o in rng.choice(axioms()):
            if p not in (OWL.onProperty, OWL.intersectionOf, OWL.unionOf) or (s, p, None) not in graph:
                graph.add((s, p, o() if callable(o) and not isinstance(o, str) else o))
    for _ in range(12):
        graph.add((rng.choice(things), rng.choice(properties), rng.choice(things)))
        graph.add((rng.choice(things), RDF.type, rng.choice(classes)))
    return graph


def about_our_terms(graph):
    """owlrl says that all things are themselves, and leaves out some other reflexive triples."""
    return {
        (s, p, o)
        for s, p, o in graph
        if s.startswith(E) and not isinstance(o, BNode) and (s != o or p.startswith(E))
    }


@seeds(3)
def test_owl_rl_agrees_with_owlrl(kb, seed):
    kb.tell(kbstore.rules_for("owl-rl"), source="owl")
    rng = Random(seed)
    for _ in range(3):
        graph = random_ontology(rng)
        text = graph.serialize(format="nt", encoding="utf-8")
        kb.load(io.BytesIO(text), format="nt", source="data", replace=True)
        owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(graph)
        assert about_our_terms(graph_of(kb.export(derived=True, format="ntriples"))) == about_our_terms(graph)


def test_rdfs_agrees_with_owlrl(kb):
    graph = random_ontology(Random(0)) + random_ontology(Random(1))
    kb.tell(kbstore.rules_for("rdfs"))
    kb.load(io.BytesIO(graph.serialize(format="nt", encoding="utf-8")), format="nt")
    owlrl.DeductiveClosure(owlrl.RDFS_Semantics).expand(graph)
    wanted = {each for each in about_our_terms(graph) if each[2] != RDFS.Resource}
    assert about_our_terms(graph_of(kb.export(derived=True, format="ntriples"))) == wanted


RESTRICTION = "e:x a [ owl:onProperty e:p ; {} ] ; e:p e:y . e:y a e:C ."
CLASHES = {
    "eq-diff1": (
        "e:C owl:hasKey (e:p e:q) . e:x a e:C ; e:p 1 ; e:q 2 ; owl:differentFrom e:y . "
        "e:y a e:C ; e:p 1 ; e:q 2 ."
    ),
    "eq-diff2": "[] a owl:AllDifferent ; owl:members (e:x e:y e:z) . e:z owl:sameAs e:x .",
    "eq-diff3": "[] a owl:AllDifferent ; owl:distinctMembers (e:x e:y e:x) .",
    "prp-irp": "e:p a owl:IrreflexiveProperty . e:x e:p e:x .",
    "prp-asyp": "e:p a owl:AsymmetricProperty . e:x e:p e:y . e:y e:p e:x .",
    "prp-pdw": "e:p owl:propertyDisjointWith e:q . e:x e:p 1 ; e:q 1 .",
    "prp-adp": "[] a owl:AllDisjointProperties ; owl:members (e:p e:q e:r) . e:x e:p 1 ; e:r 1 .",
    "prp-npa1": (
        "[] owl:sourceIndividual e:x ; owl:assertionProperty e:p ; owl:targetIndividual e:y . e:x e:p e:y ."
    ),
    "prp-npa2": "[] owl:sourceIndividual e:x ; owl:assertionProperty e:p ; owl:targetValue 1 . e:x e:p 1 .",
    "cls-nothing2": "e:x a owl:Nothing .",
    "cls-com": "e:C owl:complementOf e:D . e:x a e:C, e:D .",
    "cls-maxc1": RESTRICTION.format('owl:maxCardinality "0"^^xsd:nonNegativeInteger'),
    "cls-maxqc1": RESTRICTION.format("owl:maxQualifiedCardinality 0 ; owl:onClass e:C"),
    "cls-maxqc2": RESTRICTION.format("owl:maxQualifiedCardinality 0 ; owl:onClass owl:Thing"),
    "cax-dw": "e:C owl:disjointWith e:D . e:x a e:C, e:D .",
    "cax-adc": "[] a owl:AllDisjointClasses ; owl:members (e:C e:D e:F) . e:x a e:D, e:F .",
    "dt-diff": 'e:p a owl:FunctionalProperty . e:x e:p "Rex", 7, "chien"@fr, e:y .',
}


def test_each_rule_that_concludes_false_names_its_clash():
    with kbstore.open(strict=True) as kb:
        kb.tell(kbstore.rules_for("owl-rl"), source="owl")
        for name, text in CLASHES.items():
            load_turtle(kb, text, source="data", replace=True)
            assert [row["rule"] for row in kb.ask("owl clash ?rule ?")] == [name]
        load_turtle(kb, CLASHES["eq-diff1"].replace("e:q 2 .", "e:q 3 ."), source="data", replace=True)
        assert not kb.ask("owl clash ? ?")
        kb.check()


@pytest.mark.parametrize(
    ("one", "other", "clashes"),
    [
        ("true", "false", True),
        ("1", "2", True),
        ('"a"@en', '"a"@fr', True),
        ('"2024-01-01"^^xsd:date', '"2024-01-02"^^xsd:date', True),
        ('"<b>"', '"<i"', True),
        ("true", '"1"^^xsd:boolean', False),
        ('"2024-01-01T10:00:00Z"^^xsd:dateTime', '"2024-01-01T11:00:00.0+01:00"^^xsd:dateTime', False),
        ('"a"^^e:kind', '"b"^^e:kind', False),
    ],
)
def test_two_values_of_a_functional_property_clash_and_do_not_spread(kb, one, other, clashes):
    kb.prefix("e", str(E))
    kb.tell(kbstore.rules_for("owl-rl"))
    load_turtle(kb, f"e:p a owl:FunctionalProperty . e:x e:p {one}, {other} . e:y e:q {one} .")
    assert bool(kb.ask("owl clash dt-diff ?")) == clashes
    assert kb.ask("e:y e:q ?v").count() == 1


def test_rdflibs_terms_are_the_words_that_turtle_gives(kb):
    def triples(store):
        return {fact for fact in store.ask("?s ?p ?o").facts() if "/_:" not in f"/{fact[0]}/{fact[2]}"}

    graph = graph_of(HEAD + GRAPH)
    assert "more digits" in load_turtle(kb, GRAPH).notices[0]
    for rows, template in (graph, None), (list(graph), None), (graph, "?s ?p ?o"):
        with kbstore.open() as other:
            other.load(rows, template=template)
            assert triples(other) == triples(kb)
            assert all(other.holds("?s ?p ?o", dict(zip("spo", each, strict=True))) for each in graph)
            assert all(map(other.holds, graph))
    kb.load([{"who": E.ann, "says": Literal("hi", lang="en")}], template="?who says ?says")
    assert kb.holds(f"<{E}ann> says (hi @en)")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_dataset_is_read_as_trig_is(kb):
    dataset = Dataset().parse(data=HEAD + "e:g { e:a e:p 1 } e:b e:p 2 .", format="trig")
    assert f"<{E}g>" in kb.load(dataset).notices[0] and kb.ask("? ? ?n").count() == 2
    kb.load(dataset, template="in ?graph")
    assert list(kb.ask("in ?g").facts()) == [("in", f"<{E}g>")]


@seeds(2)
def test_what_is_exported_loads_back(kb, seed):
    rng = Random(seed)

    def iri():
        pieces = [*"ab1/:?#@[]%.é\x7f\x85\ue000\ufffe", "%20", "[::1]", ":80"]
        return f"<{rng.choice(['http://', 'a:'])}{''.join(rng.choices(pieces, k=rng.randrange(5)))}>"

    def tag():
        parts = rng.choices(["en", "x", "a", "latn", "1996", "419", "-ltr"], k=rng.randrange(3))
        return "-".join(["@" + rng.choice(["en", "x", "abcdefghi"]), *parts])

    def is_valid(value):
        written = value if isinstance(value, str) else '"a"' + "^^" * (value[1][0] == "<") + value[1]
        try:
            return bool(list(pyoxigraph.parse(f"<a:s> <a:p> {written} .", pyoxigraph.RdfFormat.TURTLE)))
        except SyntaxError:
            return False

    values = {each for _ in range(300) for each in (iri(), ("a", iri()), ("a", tag()))}
    values.add(("a", f"<{RDF}langString>"))
    text = "<<(" * 300
    kb.prefix("odd", "http://e.org/[")
    kb.tell_many(("<a:s>", "<a:p>", each) for each in (*values, text))
    for format, kept in ("ntriples", values), ("turtle", set(filter(is_valid, values))):
        notices = []
        with kbstore.open() as copy:
            copy.load(io.StringIO(kb.export(format=format, notice=notices.append)), format=format)
            assert {row["o"] for row in copy.ask("? ? ?o")} == {*kept, text}
        assert len(notices) == (kept != values)
