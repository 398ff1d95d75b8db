"""A proof as text, JSON, DOT or HTML. Each escapes users' words, and shows a shared part once."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from .._syntax.escaping import escaped
from .outline import Line, outline, reason
from .steps import ProofSteps, Step

_DOT_STYLES = {
    "told": 'style=filled, fillcolor="#e3f2e1"',
    "derived": "style=rounded",
    "absent": "style=dashed",
    "comparison": "style=dotted",
    "aggregate": "style=dotted",
}
# Graphviz refuses very long strings, and no one can read them.
_DOT_WIDTH = 2000
# In a notebook it must style nothing else.
_STYLE = """\
.kb-proof code { font-family: ui-monospace, monospace; }
.kb-proof code { white-space: pre-wrap; overflow-wrap: anywhere; unicode-bidi: isolate; }
.kb-proof summary { cursor: pointer; }
.kb-proof section { margin-bottom: 1rem; }
.kb-proof details > :not(summary) { margin-left: .3rem; padding-left: 1rem; }
.kb-proof details > :not(summary) { border-left: 1px solid #8886; }
.kb-proof details > div:not(summary) { padding-left: 2rem; }
.kb-proof small { margin-left: .6rem; padding: .1rem .45rem; border-radius: .6rem; background: #8882; }
.kb-proof small.told { background: #3a43; }
.kb-proof small.derived { background: #48e3; }
.kb-proof small.absent { background: #e833; }
.kb-proof a, .kb-proof b { margin-left: .6rem; }
.kb-proof :target { background: #fc04; }
"""
_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Why {title}</title>
<style>
:root {{ color-scheme: light dark; font: 15px/1.7 system-ui, sans-serif; }}
body {{ margin: 2rem; }}
h1 {{ font-size: 1.4rem; }}
h2 {{ font-size: 1.1rem; margin-top: 2rem; }}
{style}</style>
</head>
<body class="kb-proof">
<h1>Why <code>{title}</code></h1>
{body}
</body>
</html>"""


def _text(proof: ProofSteps) -> str:
    lines, labels = outline(proof)
    out: list[str] = []
    margins = [""]
    for line in lines:
        step, label = proof.steps[line.position], labels.get(line.position)
        note = f"[see #{label}]" if line.points else f"[{reason(step)}]" + (f" #{label}" if label else "")
        del margins[max(line.depth, 1) :]
        if line.depth:
            out.append(escaped(f"{margins[-1]}{'└─' if line.is_last else '├─'} {step.text}  {note}"))
            margins.append(margins[-1] + ("   " if line.is_last else "│  "))
        else:
            out += [""] * bool(out) + [escaped(f"{step.text}  {note}")]
    return "\n".join([*out, *[""] * bool(proof.rules), *map(escaped, proof.rules.values())])


def _json(proof: ProofSteps) -> str:
    """Flat, with a step on each line: a nested form could not be loaded once it was deep."""
    import json

    encode = json.JSONEncoder(ensure_ascii=False).encode
    head = {"conclusion": proof.steps[proof.roots[0]].text, "roots": proof.roots, "rules": dict(proof.rules)}
    steps = (escaped(encode(_fields(position, step))) for position, step in enumerate(proof.steps))
    return escaped(encode(head)[:-1]) + ', "steps": [\n' + ",\n".join(steps) + "\n]}"


def _fields(position: int, step: Step) -> dict[str, object]:
    usual = Step._field_defaults
    given = {
        name: value for name, value in step._asdict().items() if name not in usual or value != usual[name]
    }
    given.pop("best_certainty", None)
    better = {"best_certainty": step.best_certainty} if step.best_certainty > step.certainty else {}
    return {"id": position, **given, **better}


def _dot(proof: ProofSteps) -> str:
    out = ["digraph proof {", "  rankdir=BT;", '  node [shape=box, fontname="Helvetica"];']
    for position, step in enumerate(proof.steps):
        label = f"{_dot_text(step.text)}\\n[{_dot_text(reason(step))}]"
        out.append(f'  n{position} [label="{label}", {_DOT_STYLES[step.kind]}];')
        out += [f"  n{premise} -> n{position};" for premise in dict.fromkeys(step.premises)]
    return "\n".join([*out, "}"])


def _dot_text(text: str) -> str:
    shown = escaped(text if len(text) <= _DOT_WIDTH else text[:_DOT_WIDTH] + "…")
    return shown.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


def _html(proof: ProofSteps) -> str:
    return _PAGE.format(
        title=_escaped(proof.steps[proof.roots[0]].text), style=_STYLE, body=_html_body(proof)
    )


def html_fragment(proof: ProofSteps) -> str:
    return f'<style>{_STYLE}</style><div class="kb-proof">{_html_body(proof)}</div>'


def _html_body(proof: ProofSteps) -> str:
    body = list(_html_trees(proof))
    if proof.rules:
        body += [
            "<h2>Rules</h2>",
            *(f"<div><code>{_escaped(text)}</code></div>" for text in proof.rules.values()),
        ]
    return "\n".join(body)


def _html_trees(proof: ProofSteps) -> Iterator[str]:
    lines, labels = outline(proof)
    for line, following in zip(lines, [*(line.depth for line in lines[1:]), 0], strict=True):
        content = _html_line(proof.steps[line.position], line, labels.get(line.position))
        start = "" if line.depth else "<section>"
        if following > line.depth:
            yield f"{start}<details open><summary>{content}</summary>"
        else:
            ends = "</details>" * (line.depth - following) + ("" if following else "</section>")
            yield f"{start}<div>{content}</div>{ends}"


def _html_line(step: Step, line: Line, label: int | None) -> str:
    text = f"<code>{_escaped(step.text)}</code>"
    if line.points:
        return f'{text}<a href="#s{label}">see #{label}</a>'
    mark = f'<b id="s{label}">#{label}</b>' if label else ""
    return f'{text}<small class="{step.kind}">{_escaped(reason(step))}</small>{mark}'


def _escaped(text: str) -> str:
    from html import escape

    return escape(escaped(text))


RENDERERS: dict[str, Callable[[ProofSteps], str]] = {"text": _text, "json": _json, "dot": _dot, "html": _html}
