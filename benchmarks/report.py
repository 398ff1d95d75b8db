"""The recorded results as Markdown tables and two plots."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from .engines import require
from .units import bound_text, measure_cells, value_text, verdict

_SECTION = re.compile(r"(?<=<!-- results -->\n).*?(?=<!-- end of results -->)", re.DOTALL)
_PLOTS = {
    "cost-by-facts.svg": ("taxonomy", "facts", "Facts in the taxonomy, told and derived"),
    "cost-by-rules.svg": ("many-rules", "rules", "Rules, with six facts for each"),
}
_COLOURS = {
    "kbstore": "#0072b2",
    "CLIPS": "#d55e00",
    "Nemo": "#009e73",
    "SQLite": "#cc79a7",
    "DuckDB": "#e69f00",
    "clingo": "#777777",
}


def report(results: dict[str, Any], folder: Path) -> str:
    """Draw the plots in `folder`, renew the marked part of its performance.md if any, and give the text."""
    text = "\n".join(_markdown(results))
    for file, (name, axis, label) in _PLOTS.items():
        if measures := [each for each in results.get(name, {}).get("measures", ()) if each.get(axis)]:
            _plot(measures, axis, label, folder / file)
    if (page := folder / "performance.md").exists():
        page.write_text(_SECTION.sub(lambda _: text + "\n", page.read_text()))
    return text


def _markdown(results: dict[str, Any]) -> Iterator[str]:
    yield "### Targets\n"
    targets = [(name, target) for name, result in results.items() for target in result["targets"]]
    yield from _table(
        ("Benchmark", "What", "Measured", "At most", "Result"),
        (
            (f"`{name}`", each["name"], value_text(each), bound_text(each), verdict(each))
            for name, each in targets
        ),
    )
    for machine in dict.fromkeys(result["machine"] for result in results.values()):
        yield f"Measured on {machine}.\n"
    for name, result in results.items():
        yield f"### `{name}`\n\n{result['about']}\n"
        if result["failure"]:
            yield f"**Failed:** {result['failure'].splitlines()[0]}\n"
        yield from _table(
            ("Workload", "Run", "Time", "Peak memory", "Disk"),
            ((each["workload"], each["engine"], *measure_cells(each)) for each in result["measures"]),
        )
        if result["notes"]:
            yield "".join(f"- {note}\n" for note in result["notes"])


def _table(header: Sequence[str], body: Iterable[Sequence[str]]) -> Iterator[str]:
    rows = list(body)
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    if rows:
        lines = (header, ["---"] * len(header), *rows)
        yield "".join(f"| {' | '.join(line[column] for column in used)} |\n" for line in lines)


def _plot(measures: list[dict[str, Any]], axis: str, label: str, path: Path) -> None:
    require("matplotlib")
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for engine, colour in _COLOURS.items():
        own = [each for each in measures if each["engine"] == engine and each["facts"]]
        points = [(each[axis], 1e6 * each["seconds"] / each["facts"]) for each in own]
        if points:
            width = 2.5 if engine == "kbstore" else 1.2
            axes.plot(*zip(*points, strict=True), ".-", color=colour, linewidth=width, label=engine)
        if own and own[-1]["cut_off"]:
            axes.plot(*points[-1], "^", color=colour, label="cut off: at least this")
    axes.set(xscale="log", yscale="log", xlabel=label, ylabel="µs for each fact, whole process")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "kbstore"}):  # small, and the same each time
        figure.savefig(path, metadata={"Date": None, "Creator": None})
