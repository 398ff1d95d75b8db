"""WordNet, the taxonomy and the many rules."""

import os
from collections.abc import Iterator
from pathlib import Path

from .processes import Failure, expect
from .programs import RELATION_FIRST, Program

WORDNET_EDGES = 84_427
WORDNET_PAIRS = 743_241

SUPERCLASSES = {
    "animal": "thing",
    "mammal": "animal",
    "primate": "mammal",
    "human": "primate",
    "plant": "thing",
    "tree": "plant",
    "pine": "tree",
}
CLASSES = ("thing", *SUPERCLASSES)


def wordnet(folder: Path, quick: bool) -> Program:
    """The nouns' hypernym pointers. A quick run takes the first tenth of them."""
    rules = ["?x hypernym ?y -> ?x isa ?y", "?x isa ?y, ?y hypernym ?z -> ?x isa ?z"]
    program = Program(folder, rules, "?1 hypernym ?2", {"isa_all": _closure("hypernym_told")})
    edges = _hypernyms()
    program.add_table("hypernym", edges[: len(edges) // 10] if quick else edges)
    return program


def _hypernyms() -> list[tuple[str, str]]:
    path = Path(os.environ.get("WNSEARCHDIR", "/usr/share/wordnet"), "data.noun")
    if not path.exists():
        raise Failure(
            f"{path} is missing: run `apt-get install wordnet-base`, "
            "or set WNSEARCHDIR to the folder of WordNet 3.0's data.noun"
        )
    names, pointers = {}, []
    for line in path.read_text(encoding="latin-1").splitlines():
        if not line.startswith(" "):  # the licence is indented
            # offset, file, type, count (hex) and two fields a lemma, count and four fields a pointer
            fields = line.partition("|")[0].split()
            names[fields[0]] = f"{fields[4].lower()}.n.{fields[0]}"
            starts = range(5 + 2 * int(fields[3], 16), len(fields), 4)
            pointers += [(fields[0], fields[at + 1]) for at in starts if fields[at] in ("@", "@i")]
    expect(f"the edges in {path}", len(pointers), WORDNET_EDGES)
    return [(names[child], names[parent]) for child, parent in pointers]


def taxonomy(folder: Path, individuals: int, classes: tuple[str, ...] = CLASSES) -> Program:
    """Individuals are dealt out over `classes`. Over all eight, each gives three facts on average."""
    rules = ["?x isa ?y, ?y is ?z -> ?x isa ?z", "?x is ?y, ?y is ?z -> ?x is ?z"]
    # The classes are closed first, so one join does for the individuals: faster than recursing over them.
    members = "SELECT a, b FROM isa_told UNION SELECT m.a, c.b FROM isa_told m JOIN is_all c ON m.b = c.a"
    program = Program(folder, rules, "?1 isa ?2", {"is_all": _closure("is_told"), "isa_all": members})
    program.add_table("isa", ((f"i{index}", classes[index % len(classes)]) for index in range(individuals)))
    program.add_table("is", SUPERCLASSES.items())
    return program


def many_rules(folder: Path, rules: int) -> Program:
    """Each pair of rules is told six facts, about three individuals of its own, and derives six more."""
    program = Program(folder, list(rule_pairs(rules)), RELATION_FIRST)
    rows = (
        (f"{kind}{pair}", f"{name}{pair}")
        for pair in range(rules // 2)
        for name in ("ann", "bob", "eve")
        for kind in ("human", "living")
    )
    program.add_table("beings", rows)
    return program


def rule_pairs(rules: int) -> Iterator[str]:
    for pair in range(rules // 2):
        yield f"human{pair} ?x -> animal{pair} ?x"
        yield f"animal{pair} ?x, living{pair} ?x -> mortal{pair} ?x"


def _closure(edges: str) -> str:
    return (
        f"WITH RECURSIVE reach(a, b) AS (SELECT a, b FROM {edges} "
        f"UNION SELECT reach.a, step.b FROM reach JOIN {edges} step ON reach.b = step.a) "
        "SELECT a, b FROM reach"
    )
