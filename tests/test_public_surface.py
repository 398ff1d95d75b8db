"""What programs may depend on. A later release may add to this, and never take from it."""

import dataclasses
import inspect
import pkgutil
import subprocess
import sys

import click
import pytest
from kbstore.cli._group import kb

import kbstore
import kbstore.grammars

TELLING = (
    "source=None, format=None, negation='omission', backward=False, trace=None, profile=False, diff=None, "
    "dry_run=False, max_steps=None"
)
CALLS = {
    "open": "(path=None, *, readonly=False, create=True, grammar=None, memory=None, max_steps=None, "
    "on_wait=None, functions=None, strict=False)",
    "KnowledgeBase.holds": "(query, params=None, *, max_steps=None)",
    "KnowledgeBase.lint": "(files=(), *, format=None)",
    "KnowledgeBase.ask": "(query, params=None, *, limit=None, told=False, derived=False, assume=(), "
    "keep=False, certainty=False, min_certainty=None, order_by=(), offset=0, after=None, max_steps=None)",
    "KnowledgeBase.backup": "(path)",
    "KnowledgeBase.check": "()",
    "KnowledgeBase.close": "()",
    "KnowledgeBase.compact": "()",
    "KnowledgeBase.consult": "(goal=None, params=None, *, reply, keep=False, max_steps=None)",
    "KnowledgeBase.export": "(file=None, *, derived=False, format='kb', notice=None)",
    "KnowledgeBase.prefix": "(name=None, iri=None, *, drop=False)",
    "rules_for": "(name)",
    "KnowledgeBase.index": "(pattern, on=(), *, sorted=None)",
    "KnowledgeBase.load": "(inputs, *, template=None, format=None, text=(), source=None, replace=False, "
    "allow_empty=False, dry_run=False, rejects=None, memory=None, encoding=None, delimiter=None, skip=0, "
    "decimal=None, thousands=None, dates=None, null=(), number=(), sheet=None, "
    "negation='omission', backward=False, facts=None, output=None, progress=None, "
    "profile=False, diff=None, max_steps=None)",
    "KnowledgeBase.migrate": "()",
    "KnowledgeBase.retract": "(sentence=None, params=None, *, rule=None, source=None, format=None, "
    "diff=None, dry_run=False, max_steps=None)",
    "KnowledgeBase.rules": "(pattern=None, *, specialised=False)",
    "KnowledgeBase.snapshot": "()",
    "KnowledgeBase.stats": "()",
    "KnowledgeBase.tell": f"(sentence, params=None, *, {TELLING})",
    "KnowledgeBase.tell_many": f"(sentences, *, {TELLING})",
    "KnowledgeBase.transaction": "()",
    "KnowledgeBase.what_if": "()",
    "KnowledgeBase.why": "(fact, params=None, *, all=False, max_steps=None)",
    "KnowledgeBase.why_not": "(fact, params=None, *, max_steps=None)",
    "KnowledgeBase.describe": "()",
    "KnowledgeBase.add_feed": "(name, pattern, *, notice=None)",
    "KnowledgeBase.drop_feed": "(name)",
    "KnowledgeBase.feeds": "()",
    "KnowledgeBase.read_feed": "(name, after=0, wait=None)",
    "KnowledgeBase.trim_feed": "(name, commit)",
    "open_async": "(path=None, **options)",
    "Answers.to_arrow": "()",
    "Answers.to_pandas": "()",
    "Answers.to_polars": "()",
    "Answers.close": "()",
    "Answers.count": "()",
    "Answers.facts": "()",
    "Answers.first": "()",
    "Proof.render": "(format='text')",
    "Question.browse": "(query='')",
    "Question.read": "(line)",
    "Question.where": "()",
    "Question.why": "()",
}
CALLS |= {f"Async{name}": call for name, call in CALLS.items() if name.startswith("KnowledgeBase.")}
CALLS["AsyncKnowledgeBase.ask"] = "(query, params=None, **options)"
FIELDS = {
    "FeedEvent": "commit added fact",
    "Changes": "read added removed derived underived rules_added rules_removed skipped rejected seconds "
    "notices profile appeared vanished printed",
    "Consultation": "conclusions answers told stopped certainties",
    "Place": "file line column text",
    "Proof": "steps roots rules",
    "RuleProfile": "rule seconds matches new_facts",
    "WhyNot": "fact holds attempts",
}
ERRORS = ["ConstraintError", "Error", "InputError", "LimitError", "RuleError", "StoreError"]
FLAGS = {
    "tell": (
        "--backward --db --diff --dry-run --format --max-steps --memory --negation --profile --source --trace"
    ),
    "retract": "--db --diff --dry-run --format --max-steps --memory --rule --source",
    "load": "--allow-empty --as --backward --dates --db --decimal --delimiter --diff --dry-run --encoding "
    "--facts --format --json "
    "--max-steps --memory --negation --null --number --output --profile --rejects --replace --sheet --skip "
    "--source --text --thousands",
    "ask": "--assume --certainty --count --db --derived --format --keep --limit --max-steps --memory"
    " --min-certainty --offset --order-by --raw --told",
    "why": "--all --db --format --max-steps",
    "why-not": "--db --max-steps",
    "consult": "--db --keep --max-steps",
    "shell": "--db --max-steps --memory",
    "rules": "--db --specialised",
    "lint": "--db --format --max-steps",
    "stats": "--db --json",
    "describe": "--db --json",
    "feed": "--after --db --follow --memory",
    "export": "--db --derived --format --memory",
    "prefix": "--db --drop",
    "rules-for": "--db",
    "init": "--db --grammar",
    "index": "--db --memory --on --sorted",
    "check": "--db --max-steps --memory",
    "backup": "--db",
    "compact": "--db --max-steps --memory",
    "migrate": "--db --memory",
}


def public_functions():
    for name in kbstore.__all__:
        exported = getattr(kbstore, name)
        if not inspect.isclass(exported):
            yield name, exported
            continue
        for member, function in vars(exported).items():
            if inspect.isfunction(function) and not member.startswith("_"):
                yield f"{name}.{member}", function


def plain_signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def test_the_exported_names():
    assert set(kbstore.__all__) == {name.partition(".")[0] for name in CALLS} | {*FIELDS, *ERRORS}
    assert kbstore.grammars.__all__ == ["All", "Dataclasses", "Documents", "Grammar", "Not", "Rule", "Var"]
    modules = {module.name for module in pkgutil.iter_modules(kbstore.__path__) if module.name[0] != "_"}
    assert modules - {"cli", "migrations"} == {"grammars"}
    assert all(issubclass(getattr(kbstore, name), kbstore.Error) for name in ERRORS)


def test_the_calls():
    assert {name: plain_signature(function) for name, function in public_functions()} == CALLS


@pytest.mark.parametrize("name", FIELDS)
def test_the_fields(name):
    kind = getattr(kbstore, name)
    fields = getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)]
    assert [field for field in fields if field[0] != "_"] == FIELDS[name].split()


def test_the_commands_and_their_flags():
    context = click.Context(kb)
    commands = {name: kb.get_command(context, name) for name in kb.list_commands(context)}
    flags = {
        name: " ".join(sorted(flag for each in command.params for flag in each.opts if flag[0] == "-"))
        for name, command in commands.items()
    }
    assert flags == {
        name: " ".join(sorted([*own.split(), "--functions", "--strict"])) for name, own in FLAGS.items()
    }


def test_all_of_it_has_docstrings():
    exported = [(name, getattr(kbstore, name)) for name in kbstore.__all__]
    assert [name for name, each in [*exported, *public_functions()] if not each.__doc__] == []


def test_the_library_imports_nothing_heavy():
    script = "import kbstore, sys; kbstore.open().ask('a ?x'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"asyncio", "click", "lark", "parsimonious", "pyarrow", "decimal", "kbstore._inputs"} & set(
        modules.stdout.split()
    )
