"""One program, written out for each engine.

Rules are given in kbstore's language, with one fixed word in each clause: the relation. Each table is a
tab-separated `RELATION.facts`. CLIPS and clingo have no reader for those, so they are given the same rows
in their own syntax, and the conversion is not timed.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

Clause = tuple[str, list[str]]

RELATION_FIRST = "?1 ?2"  # the template of a table whose rows name their own relation


@dataclass
class Program:
    """With a `template`, kbstore loads the first table by it, and the others, infix, with its rules."""

    folder: Path
    rules: list[str]
    template: str | None = None
    sql: dict[str, str] = field(
        default_factory=dict
    )  # the query for each `RELATION_all`, over `RELATION_told`
    tables: dict[str, int] = field(default_factory=dict)

    def add_table(self, relation: str, rows: Iterable[tuple[str, ...]]) -> None:
        with (self.folder / f"{relation}.facts").open("w") as file:
            for row in rows:
                file.write("\t".join(row) + "\n")
        self.tables[relation] = len(row)

    def rows(self, relation: str) -> Iterator[list[str]]:
        with (self.folder / f"{relation}.facts").open() as file:
            yield from (line[:-1].split("\t") for line in file)

    def write(self, name: str, lines: Iterable[str]) -> str:
        with (self.folder / name).open("w") as file:
            file.writelines(line + "\n" for line in lines)
        return name

    def for_kbstore(self) -> list[str]:
        """The arguments of `kb load`: the rules, then the data."""
        if self.template is None:
            return [self.write("rules.kb", self.rules), *(f"{name}.facts" for name in self.tables)]
        first, *others = self.tables
        facts = [f"{left} {name} {right}" for name in others for left, right in self.rows(name)]
        return [self.write("rules.kb", self.rules + facts), f"{first}.facts", "--as", self.template]

    def for_nemo(self) -> list[str]:
        imports = [
            f'@import {name} :- tsv{{resource="{name}.facts", format=({", ".join(["string"] * width)})}}.'
            for name, width in self.tables.items()
        ]
        relations = list(self._relations())
        output = f"@output {', '.join(relations)}."
        return [self.write("program.rls", [*imports, *self._datalog(str), output]), *relations]

    def for_clingo(self) -> list[str]:
        facts = (f'{name}("' + '","'.join(row) + '").' for name in self.tables for row in self.rows(name))
        rules = self._datalog(lambda variable: variable[1:].upper())
        return [self.write("rules.lp", rules), self.write("facts.lp", facts)]

    def for_clips(self) -> list[str]:
        templates = [
            f"(deftemplate {name} {' '.join(f'(slot s{index})' for index in range(width))})"
            for name, width in self._relations().items()
        ]
        rules = [
            f"(defrule r{index} {' '.join(map(_clips_fact, body))} => (assert {_clips_fact(head)}))"
            for index, (body, head) in enumerate(map(_parse, self.rules))
        ]
        return [self.write("rules.clp", templates + rules), self.write("facts.clp", self._clips_facts())]

    def for_sql(self) -> list[str]:
        return [self.write("closures.txt", map(" ".join, self.sql.items())), *self.tables]

    def _clips_facts(self) -> Iterator[str]:
        for name in self.tables:
            for row in self.rows(name):
                yield _clips_fact((row[0], row[1:]) if self.template == RELATION_FIRST else (name, row))

    def _datalog(self, variable: Callable[[str], str]) -> Iterator[str]:
        def atom(clause: Clause) -> str:
            return f"{clause[0]}({', '.join(map(variable, clause[1]))})"

        for body, head in map(_parse, self.rules):
            yield f"{atom(head)} :- {', '.join(map(atom, body))}."

    def _relations(self) -> dict[str, int]:
        rules = map(_parse, self.rules)
        return {name: len(variables) for body, head in rules for name, variables in [*body, head]}


def _parse(rule: str) -> tuple[list[Clause], Clause]:
    clauses = []
    for text in rule.replace("->", ",").split(","):
        (relation,) = (word for word in text.split() if word[0] != "?")
        clauses.append((relation, [word for word in text.split() if word[0] == "?"]))
    return clauses[:-1], clauses[-1]


def _clips_fact(clause: Clause) -> str:
    return f"({clause[0]} {' '.join(f'(s{index} {value})' for index, value in enumerate(clause[1]))})"
