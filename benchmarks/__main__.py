"""Runs benchmarks by name, and keeps the latest result of each under build/."""

import argparse
import compileall
import json
import os
import platform
import re
import signal
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import kbstore.cli
import kbstore.migrations

from . import applications, calls, changes, costs, edits, exports, large, loads, ontologies, values
from .bench import Bench
from .hard_joins import HARD_JOINS
from .processes import HERE, Failure
from .report import report
from .units import bound_text, value_text

BUILD = HERE.parent / "build"
JOINS = {name.replace(" ", "-"): name for name in HARD_JOINS}
BENCHMARKS: dict[str, Callable[[Bench], None]] = {
    "wordnet": loads.wordnet,
    "taxonomy": loads.taxonomy,
    "many-rules": loads.many_rules,
    **{key: partial(loads.hard_join, name) for key, name in JOINS.items()},
    "tell-commit": calls.tell_commit,
    "tell-ask": calls.tell_ask,
    "tell": calls.tell,
    "ask": calls.ask,
    "small-asks": calls.small_asks,
    "cold-start": calls.cold_start,
    "flatness": changes.flatness,
    "aggregates": changes.aggregates,
    "wordnet-calls": changes.wordnet_calls,
    "replace": changes.replace,
    "edits": edits.edits,
    "growth": edits.growth,
    "nightly": costs.nightly,
    "cyclic": costs.cyclic,
    "hidden-scans": costs.hidden_scans,
    "long-chains": costs.long_chains,
    "takeuchi": costs.takeuchi,
    "routes": costs.routes,
    "arithmetic": values.arithmetic,
    "ranges": values.ranges,
    "sorting": values.sorting,
    "random-keys": exports.random_keys,
    "formats": exports.formats,
    "frames": applications.frames,
    "feeds": applications.feeds,
    "brick": ontologies.brick,
    "unrelated-rules": calls.unrelated_rules,
    "peg": loads.peg,
    "hundred-million": large.hundred_million,
    "beyond-ram": large.beyond_ram,
}
GROUPS = {
    "hard-joins": list(JOINS),
    "usual": [name for name in BENCHMARKS if name not in ("hundred-million", "beyond-ram")],
    "default": [name for name in BENCHMARKS if name != "beyond-ram"],
}


def main() -> int:
    options = _options()
    path = BUILD / ("benchmarks-quick.json" if options.quick else "benchmarks.json")
    names = list(dict.fromkeys(each for name in options.names for each in GROUPS.get(name, [name])))
    BUILD.mkdir(exist_ok=True)
    for package in (kbstore, kbstore.cli, kbstore.migrations):  # as an installed copy would be
        compileall.compile_dir(package.__path__[0], quiet=1)
    results = {}
    for name in filter(BENCHMARKS.__contains__, names):
        results[name] = _run(name, options)
        merged = _read(path) | {name: results[name]}
        path.write_text(json.dumps({key: merged[key] for key in BENCHMARKS if key in merged}, indent=1))
    if results:
        _summarise(results, path)
    if "report" in names:
        if not path.exists():
            raise Failure(f"there is no {path} to report on: run some benchmarks first")
        print(report(_read(path), BUILD if options.quick else HERE.parent / "docs"))
    return int(any(result["failure"] for result in results.values()))


def _options() -> argparse.Namespace:
    lines = [f"  {name:20}{_about(name)}" for name in BENCHMARKS] + [
        f"  {'hard-joins':20}{', '.join(JOINS)}.",
        f"  {'usual':20}All but hundred-million and beyond-ram.",
        f"  {'default':20}All but beyond-ram.",
        f"  {'report':20}Print the results as Markdown, and draw plots in docs/ (if quick, build/).",
    ]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measure kbstore against its targets. A failure gives status 1; a miss does not.",
        epilog="names:\n" + "\n".join(lines),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", default=["default"])
    parser.add_argument(
        "--quick", action="store_true", help="small sizes, to check the suite; recorded apart"
    )
    parser.add_argument("--runs", type=int, metavar="N", help="rounds of each race (3, or 1 if quick)")
    parser.add_argument(
        "--scratch", type=Path, default=BUILD, metavar="DIR", help="the disk to work on (build/)"
    )
    options = parser.parse_intermixed_args()
    if unknown := set(options.names) - {*BENCHMARKS, *GROUPS, "report"}:
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}: see --help")
    if options.runs is not None and options.runs < 1:
        parser.error("--runs must be 1 or more")
    if options.scratch != BUILD and not options.scratch.is_dir():
        parser.error(f"{options.scratch} is not a folder")
    return options


def _run(name: str, options: argparse.Namespace) -> dict[str, Any]:
    print(f"\n{name}: {_about(name)}")
    start, failure = time.perf_counter(), None
    with tempfile.TemporaryDirectory(prefix="bench-", dir=options.scratch.resolve()) as folder:
        bench = Bench(Path(folder), options.quick, options.runs or (1 if options.quick else 3))
        try:
            BENCHMARKS[name](bench)
        except (Failure, kbstore.Error) as error:
            failure = str(error)
            print(f"  FAILED  {failure}")
    return {
        "about": _about(name),
        "machine": _machine(),
        "date": time.strftime("%Y-%m-%d %H:%M"),
        "runs": bench.runs,
        "seconds": time.perf_counter() - start,
        "failure": failure,
        "targets": bench.targets,
        "measures": bench.measures,
        "notes": bench.notes,
    }


def _summarise(results: dict[str, Any], path: Path) -> None:
    targets = [target for result in results.values() for target in result["targets"]]
    misses = [target for target in targets if not target["passed"]]
    seconds = sum(result["seconds"] for result in results.values())
    print(f"\n{len(targets) - len(misses)} of {len(targets)} targets met in {seconds:.0f} s: {path}")
    for target in misses:
        print(f"  MISS  {target['name']}: {value_text(target)} (at most {bound_text(target)})")
    for name in (name for name, result in results.items() if result["failure"]):
        print(f"  FAILED  {name}")


def _about(name: str) -> str:
    return ((HARD_JOINS[JOINS[name]] if name in JOINS else BENCHMARKS[name]).__doc__ or "").strip()


def _read(path: Path) -> Any:
    return json.loads(path.read_text()) if path.exists() else {}


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    wanted = ("kbstore", "lmdb", "nemo-python", "duckdb", "clipspy", "clingo", "reasonable", "owlrl")
    versions = {each.name: each.version for each in metadata.distributions()}
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()} "
        f"with {large.RAM / 2**30:.0f} GiB of RAM, under {platform.system()}; "
        f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}, "
        + ", ".join(f"{name} {versions[name]}" for name in wanted if name in versions)
    )


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    for number in (signal.SIGTERM, signal.SIGHUP):  # unwind, so that the working files are removed
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        sys.exit(main())
    except Failure as error:
        sys.exit(str(error))
    except (KeyboardInterrupt, BrokenPipeError):
        sys.exit(130)
