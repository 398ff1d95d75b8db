"""An oracle that borrowed the engines' code would share their mistakes."""

import ast
from pathlib import Path

SYNTAX_TREE = {"Aggregate", "Absent", "Braced", "Either", "Truth", "Call", "Compare", "Match", "Not", "Var"}


def test_the_naive_evaluator_imports_only_the_syntax_tree():
    imported = {
        alias.name
        for path in Path(__file__).parent.glob("naive*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom) and "kbstore" in ast.unparse(node)
        for alias in node.names
    }
    assert imported == SYNTAX_TREE
