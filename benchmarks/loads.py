"""Whole loads, beside the peers."""

import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from random import Random
from statistics import median
from typing import Any

from . import workloads
from .bench import Bench
from .engines import PEERS, entrants, our_entrant
from .hard_joins import HARD_JOINS
from .processes import HERE, Run, expect, fresh, kb, run, stats
from .programs import Program

_PARSE_LINES = """
import sys, parsimonious
grammar = parsimonious.Grammar(open(sys.argv[1]).read() + '__var__ = ~r"[?][a-z]+"')["fact"]
for line in open(sys.argv[2]):
    grammar.parse(line[:-1])
"""


def wordnet(bench: Bench) -> None:
    """WordNet's closure, beside every peer."""
    program = workloads.wordnet(bench.folder, bench.quick)
    results = bench.race("WordNet", entrants(bench, program, PEERS))
    if not bench.quick:
        pairs = int(kb(bench.folder / "kb.db", "ask", "?x isa ?y", "--count").output)
        expect("WordNet's pairs", pairs, workloads.WORDNET_PAIRS)
    _closure_targets(bench, "WordNet", results)
    bench.against(
        "WordNet, against DuckDB (an aim beyond the targets)", results["kbstore"], results["DuckDB"], 1
    )


def taxonomy(bench: Bench) -> None:
    """Eight classes and 1,000 to 1,000,000 individuals, beside every peer."""
    sizes = bench.size((1_000, 10_000, 100_000, 300_000, 1_000_000), (1_000, 10_000, 30_000))
    start, peers, costs = _start_up(bench), list(PEERS), []
    for size in sizes:
        program = workloads.taxonomy(bench.subfolder(str(size)), size)
        results = bench.race(f"Taxonomy of {size:,}", entrants(bench, program, peers), individuals=size)
        peers = [name for name in peers if name in ("Nemo", "SQLite") or not results[name]["cut_off"]]
        if size >= sizes[-1] // 10:
            costs.append(_net(results["kbstore"], start) / results["kbstore"]["facts"])
        shutil.rmtree(program.folder)
    _closure_targets(bench, f"Taxonomy of {size:,}", results)
    bench.flat(f"Taxonomy, cost of a fact over the {len(costs)} largest sizes", costs)


def many_rules(bench: Bench) -> None:
    """Up to 200,000 rules and 600,000 told facts, beside CLIPS."""
    sizes = bench.size((2_000, 8_000, 32_000, 200_000), (500, 1_000, 4_000))
    start, peers, rule_costs, fact_costs = _start_up(bench), ["CLIPS"], [], []
    for size in sizes:
        program = workloads.many_rules(bench.subfolder(str(size)), size)
        results = bench.race(f"{size:,} rules", entrants(bench, program, peers), rules=size)
        expect("the facts", results["kbstore"]["facts"], 6 * size)
        if size == sizes[1]:
            bench.against(f"{size:,} rules, against CLIPS", results["kbstore"], results["CLIPS"], 0.25)
        if size >= sizes[1]:
            peers = [name for name in peers if not results[name]["cut_off"]]
            apart = bench.race(f"{size:,} rules", _rules_then_facts(program))
            rule_costs.append(_net(apart["kbstore, the rules alone"], start) / size)
            fact_costs.append(_net(apart["kbstore, then the facts"], start) / (6 * size))
        shutil.rmtree(program.folder)
    bench.flat(f"Cost of a rule, {sizes[1]:,} to {size:,} rules", rule_costs)
    bench.flat(f"Cost of a fact, {sizes[1]:,} to {size:,} rules", fact_costs)


def _rules_then_facts(program: Program) -> dict[str, Callable[[], Run]]:
    store, (rules, *data) = program.folder / "kb.db", program.for_kbstore()
    return {
        "kbstore, the rules alone": lambda: kb(fresh(store), "load", rules),
        "kbstore, then the facts": lambda: kb(store, "load", *data),
    }


def hard_join(name: str, bench: Bench) -> None:
    scale, title = bench.size(1, 0.08), name.capitalize()
    program = HARD_JOINS[name](bench.subfolder("whole"), scale)
    results = bench.race(title, entrants(bench, program, ["Nemo", "clingo"]))
    bench.against(f"{title}, against Nemo", results["kbstore"], results["Nemo"], 2)
    if not results["kbstore"]["cut_off"]:
        smaller = HARD_JOINS[name](bench.subfolder("quarter"), scale / 4)
        our_entrant(smaller)()
        small, large = (stats(each.folder / "kb.db") for each in (smaller, program))
        few, many = (max(each["specialised_rules"], 1) / each["facts"] for each in (small, large))
        bench.note(f"{title}: {large['facts']:,} facts and {large['specialised_rules']:,} specialised rules.")
        bench.target(f"{title}, specialised rules a fact, against a quarter of the size", many / few, 1.5)


def peg(bench: Bench) -> None:
    """Web-server log lines under a PEG, beside the PEG library alone."""
    grammar, store = HERE.parent / "examples/weblog/weblog.peg", bench.folder / "kb.db"
    start, costs = _start_up(bench), []

    def load(log: Path, lines: int) -> Run:
        kb(fresh(store), "init", "--grammar", grammar)
        result = kb(store, "load", log)
        expect("the facts", stats(store)["facts"], lines)
        return result

    for size in bench.size((5_000, 50_000), (1_000, 4_000)):
        log = bench.folder / "access.log"
        log.write_text("".join(_log_lines(size)))
        parse = partial(run, [sys.executable, "-c", _PARSE_LINES, grammar, log], bench.folder)
        results = bench.race(
            f"{size:,} log lines", {"kbstore": partial(load, log, size), "parsimonious": parse}
        )
        costs.append(_net(results["kbstore"], start) / size)
    bench.against(
        "Loading under a PEG, against parsing alone", results["kbstore"], results["parsimonious"], 2
    )
    bench.flat("Cost of a line under a PEG, as the input grows", costs)


def _log_lines(count: int) -> Iterator[str]:
    random = Random(5)
    for index in range(count):
        time = (
            f"{1 + index // 86400:02}/Mar/2025:{index // 3600 % 24:02}:{index // 60 % 60:02}:{index % 60:02}"
        )
        yield (
            f"192.0.2.{random.randrange(256)} - - [{time} +0000] "
            f'"GET /page/{random.randrange(count)} HTTP/1.1" '
            f'{random.choice((200, 200, 301, 404))} {random.randrange(9000)} "https://example.com/" '
            '"Mozilla/5.0 (X11; Linux x86_64)"\n'
        )


def _closure_targets(bench: Bench, workload: str, results: dict[str, dict[str, Any]]) -> None:
    ours = results["kbstore"]
    bench.against(f"{workload}, against Nemo in memory", ours, results["Nemo"], 1)
    bench.against(f"{workload}, against SQLite", ours, results["SQLite"], 0.5)
    bench.target(f"{workload}, disk for each fact", ours["disk"] / ours["facts"], 60, "bytes")


def _start_up(bench: Bench) -> float:
    """What a load of one fact takes. Left in, it would make small sizes look dear, and hide a rise."""
    if bench.quick:
        return 0  # at these sizes, only noise would be left
    (bench.folder / "one.kb").write_text("one fact\n")
    return median(kb(fresh(bench.folder / "one.db"), "load", "one.kb").seconds for _ in range(5))


def _net(result: dict[str, Any], start: float) -> float:
    return float(max(result["seconds"] - start, 1e-3))
