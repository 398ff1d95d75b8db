"""What a benchmark is given: its settings, and a record that prints each result as it comes."""

import shutil
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from .processes import Failure, Run, expect
from .units import bound_text, duration, measure_cells, value_text, verdict

Item = TypeVar("Item")


@dataclass
class Bench:
    folder: Path
    quick: bool
    runs: int
    measures: list[dict[str, Any]] = field(default_factory=list)
    targets: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def size(self, full: Item, quick: Item) -> Item:
        return quick if self.quick else full

    def subfolder(self, name: str) -> Path:
        (self.folder / name).mkdir()
        return self.folder / name

    def need_disk(self, size: float) -> None:
        if (free := shutil.disk_usage(self.folder).free) < size:
            raise Failure(f"this needs {size / 1e9:.0f} GB of disk, and {free / 1e9:.0f} GB are free")

    def race(
        self, workload: str, entrants: Mapping[str, Callable[[], Run]], *, runs: int = 0, **axes: int
    ) -> dict[str, dict[str, Any]]:
        """Run processes in turn, round after round, and record medians. One that is cut off drops out."""
        results: dict[str, list[Run]] = {name: [] for name in entrants}
        for _ in range(runs or self.runs):
            for name, entrant in entrants.items():
                if not any(each.cut_off for each in results[name]):
                    results[name].append(entrant())
        counts = [(name, each.facts) for name in results for each in results[name] if each.facts is not None]
        for name, count in counts:
            expect(f"{workload}: the facts by {name}, beside {counts[0][0]}", count, counts[0][1])
        facts = counts[0][1] if counts else None
        return {
            name: self.record(workload, name, each, facts=facts, **axes) for name, each in results.items()
        }

    def record(self, workload: str, engine: str, runs: Sequence[Run], **more: int | None) -> dict[str, Any]:
        runs = [each for each in runs if each.cut_off] or runs
        return self._measure(
            workload=workload,
            engine=engine,
            seconds=median(each.seconds for each in runs),
            all_seconds=[each.seconds for each in runs],
            memory=median(each.memory for each in runs),
            heap=median(each.heap for each in runs),
            disk=runs[-1].disk,
            cut_off=runs[-1].cut_off,
            **more,
        )

    def time_calls(
        self,
        workload: str,
        calls: Mapping[str, Callable[[Item], object]],
        items: Sequence[Item],
        batch: int = 1,
    ) -> dict[str, float]:
        """The median seconds of one call in this process. The calls take turns, `batch` items at a time."""
        times: dict[str, list[float]] = {name: [] for name in calls}
        for first in range(0, len(items), batch):
            some = items[first : first + batch]
            for name, call in calls.items():
                start = time.perf_counter()
                for item in some:
                    call(item)
                times[name].append((time.perf_counter() - start) / len(some))
        return dict(zip(times, self.record_times(workload, times), strict=True))

    def in_turn(self, workload: str, timed: Mapping[str, Callable[[], float]]) -> list[float]:
        """Each call gives its own time, so that setting it up does not count."""
        rounds = [[call() for call in timed.values()] for _ in range(self.runs)]
        return self.record_times(workload, dict(zip(timed, zip(*rounds, strict=True), strict=True)))

    def record_times(self, workload: str, times: Mapping[str, Sequence[float]]) -> list[float]:
        """Record the median of each one's times, and give them."""
        for name, seconds in times.items():
            self._measure(workload=workload, engine=name, seconds=median(seconds))
        return list(map(median, times.values()))

    def target(self, name: str, value: float, bound: float, unit: str = "×", kind: str = "exact") -> None:
        """`kind` says when `value` is only "above" or "below" the truth, because a process was cut off."""
        passed = value <= bound and kind != "below"
        target = {"name": name, "value": value, "bound": bound, "unit": unit, "kind": kind, "passed": passed}
        self.targets.append(target)
        print(f"  {verdict(target):4}  {name}: {value_text(target)} (at most {bound_text(target)})")

    def against(self, name: str, ours: Mapping[str, Any], theirs: Mapping[str, Any], bound: float) -> None:
        kind = "below" if ours["cut_off"] else "above" if theirs["cut_off"] else "exact"
        self.target(name, ours["seconds"] / theirs["seconds"], bound, kind=kind)

    def flat(self, name: str, costs: Iterable[float]) -> None:
        """The worst rise in a unit's cost from any size to a larger one."""
        costs = list(costs)
        self.note(f"{name}: {', '.join(map(duration, costs))}.")
        self.target(name, max(later / earlier for earlier, later in combinations(costs, 2)), 1.5)

    def note(self, text: str) -> None:
        self.notes.append(text)
        print(f"        {text}")

    def _measure(self, **measure: Any) -> dict[str, Any]:
        self.measures.append(measure)
        seconds, memory, disk = measure_cells(measure)
        sizes = f"{memory:>10} peak" * bool(memory) + f"{disk:>10} on disk" * bool(disk)
        print(f"        {measure['workload']:46} {measure['engine']:26} {seconds:>9}{sizes}")
        return measure
