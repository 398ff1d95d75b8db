"""OWL 2 RL on the Brick ontology, beside two reasoners that are made for it."""

import logging
import time
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from random import Random
from statistics import mean, median
from typing import Any

import kbstore

from .bench import Bench
from .engines import require
from .in_process import new_store, seconds

_SUBCLASS = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"


def brick(bench: Bench) -> None:
    """OWL 2 RL on Brick: the time beside reasonable, one triple retracted, and the results beside owlrl."""
    for module in ("brickschema", "reasonable", "owlrl", "pyoxigraph"):
        require(module)
    import reasonable

    found = find_spec("brickschema")
    assert found and found.origin
    path = Path(found.origin).parent / "ontologies" / bench.size("1.4", "1.1") / "Brick.ttl"

    def ours(rules_first: bool) -> None:
        with new_store(bench, kbstore.rules_for("owl-rl") * rules_first) as store:
            store.load(path)
            store.tell(kbstore.rules_for("owl-rl") * (not rules_first))

    def theirs(_: object) -> None:
        reasoner = reasonable.PyReasoner()
        reasoner.load_file(str(path))
        reasoner.reason()

    calls = {"kbstore, rules first": lambda _: ours(True), "kbstore, rules last": lambda _: ours(False)}
    first, last, peer = bench.time_calls(
        "Brick", calls | {"reasonable": theirs}, range(3 * bench.runs)
    ).values()
    bench.target("Brick under OWL 2 RL, rules first, against reasonable", first / peer, 1)
    bench.target("Brick under OWL 2 RL, rules last, against reasonable", last / peer, 1)
    with new_store(bench, kbstore.rules_for("owl-rl")) as store:
        store.load(path)
        for name, query in ("any triple", "?s ?p ?o"), ("one subclass", f"?s {_SUBCLASS} ?o"):
            times = []
            for fact in Random(1).sample(list(store.ask(query, told=True).facts()), 200):
                times.append(seconds(lambda fact=fact: store.retract(fact)))
                store.tell(fact)
            bench.target(f"Retracting {name}, against the load", median(times) / min(first, last), 0.01)
            bench.note(
                f"Retracting {name}: {mean(times) * 1000:.1f} ms on average, "
                f"{max(times) * 1000:.0f} ms at worst."
            )
    _compare(bench, path)


def _compare(bench: Bench, path: Path) -> None:
    import owlrl
    import rdflib

    logging.getLogger("rdflib").setLevel(logging.ERROR)
    # Blank nodes get names, so that the results can be compared as sets.
    named = bench.folder / "named.nt"
    rdflib.Graph().parse(path).skolemize().serialize(named, format="nt", encoding="utf-8")
    with new_store(bench, kbstore.rules_for("owl-rl")) as store:
        store.load(named)
        ours = _triples(rdflib.Graph().parse(data=store.export(derived=True, format="ntriples"), format="nt"))
    graph, started = rdflib.Graph().parse(named), time.perf_counter()
    owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(graph)
    bench.record_times("Brick", {"owlrl": [time.perf_counter() - started]})
    theirs = _triples(graph)
    kinds = Counter(("only owlrl", _kind(*each)) for each in theirs - ours)
    kinds += Counter(("only kbstore", _kind(*each)) for each in ours - theirs)
    bench.note(f"{len(ours & theirs):,} triples are in both results.")
    for (side, kind), count in kinds.most_common():
        bench.note(f"{count:,} are in {side}'s: {kind or 'unexplained'}.")
    unexplained = sum(count for (_, kind), count in kinds.items() if not kind)
    bench.target("Unexplained differences from owlrl", unexplained, 0, "triples")


def _triples(graph: Any) -> set[tuple[Any, ...]]:
    from rdflib import XSD, Literal

    return {(s, p, Literal(str(o)) if getattr(o, "datatype", None) == XSD.string else o) for s, p, o in graph}


def _kind(subject: Any, predicate: Any, value: Any) -> str:
    from rdflib import OWL, RDFS, XSD, Literal

    if subject == value and predicate == OWL.sameAs:
        return "a term is the same as itself (eq-ref)"
    if isinstance(subject, Literal):
        return "the subject is a literal, which RDF cannot export"
    if subject == value and predicate in (RDFS.subPropertyOf, OWL.equivalentProperty):
        return "a property includes itself, where owlrl departs from scm-op and scm-spo"
    if value == RDFS.Datatype or (predicate == OWL.disjointWith and subject in XSD):
        return "owlrl's own axioms about datatypes"
    return ""
