"""The type of each value in a clause, which decides what its operators do."""

from __future__ import annotations

from ..._errors import InputError
from .declarations import Declarations
from .literals import literal_types
from .tree import FLOAT, NUMBER, PRIMITIVES, SYMBOL, UNNAMED, UNSIGNED, Node

RECORD = "a record"
_ANY, _WHOLE, _NUMERIC = (*PRIMITIVES, RECORD), (NUMBER, UNSIGNED), (NUMBER, UNSIGNED, FLOAT)
_BY_LETTER = {"i": NUMBER, "u": UNSIGNED, "f": FLOAT}

CONVERSIONS = {f"{one}to{other}": _BY_LETTER[other] for one in "iuf" for other in "iuf" if one != other}
CONVERSIONS |= {"to_number": NUMBER, "to_unsigned": UNSIGNED, "to_float": FLOAT, "to_string": SYMBOL}
# Those whose arguments and result are all of one type, with the types that this may be.
_UNIFORM: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("+", "min", "max", "<", "<=", ">", ">="), PRIMITIVES),
    **dict.fromkeys(("-", "*", "/", "^", "range"), _NUMERIC),
    **dict.fromkeys(("%", "band", "bor", "bxor", "bnot", "bshl", "bshr", "bshru"), _WHOLE),
    **dict.fromkeys(("land", "lor", "lxor", "lnot"), _WHOLE),
    **dict.fromkeys(("cat", "match", "contains"), (SYMBOL,)),
    **dict.fromkeys(("=", "!="), _ANY),
}
# The others: the types that each argument may be, and the type of the result.
_MIXED: dict[str, tuple[tuple[tuple[str, ...], ...], str]] = {
    "ord": ((_ANY,), NUMBER),
    "strlen": (((SYMBOL,),), NUMBER),
    "substr": (((SYMBOL,), (NUMBER,), (NUMBER,)), SYMBOL),
    **{
        name: (((_BY_LETTER[name[0]],) if name[0] in _BY_LETTER else PRIMITIVES,), result)
        for name, result in CONVERSIONS.items()
    },
}


class _Unknown:
    """What is known of the type that some values share. The first of `choices` is taken in the end."""

    def __init__(self, choices: tuple[str, ...], fields: list[_Unknown] | None = None) -> None:
        self.choices, self.fields = choices, fields
        self.record: str | None = None
        self.merged: _Unknown | None = None

    def root(self) -> _Unknown:
        root = self
        while root.merged:
            root = root.merged
        return root

    def __str__(self) -> str:
        return self.record or " or ".join(self.choices)


class Types:
    def __init__(self, declarations: Declarations, clause: Node) -> None:
        self._declarations = declarations
        self._unknowns: dict[Node | str, _Unknown] = {}
        self._preferred: list[tuple[_Unknown, _Unknown]] = []
        self._visit(clause)
        for one, other in self._preferred:
            if {*one.root().choices} & {*other.root().choices} - {RECORD}:
                self._unify(one, other, clause)

    def __getitem__(self, node: Node) -> str:
        """A primitive's name, or RECORD."""
        return self._unknowns[node].root().choices[0]

    def _visit(self, node: Node) -> _Unknown:
        parts = list(map(self._visit, node.parts))
        own = self._unknowns[node] = self._type_of(node, parts)
        return own

    def _type_of(self, node: Node, parts: list[_Unknown]) -> _Unknown:
        match node.kind:
            case "variable" if node.name != UNNAMED:
                return self._unknowns.setdefault(node.name, _Unknown(_ANY))
            case "symbol":
                return _Unknown((SYMBOL,))
            case "literal":
                return _Unknown((RECORD,) if node.name == "nil" else literal_types(node))
            case "record":
                return _Unknown((RECORD,), parts)
            case "cast":
                own = self._declared(self._declarations.type_named(node.name, node.place))
                self._preferred.append((own, parts[0]))
                return own
            case "aggregate" if node.name in ("count", "mean"):
                own = _Unknown((NUMBER if node.name == "count" else FLOAT,))
                self._preferred += [(own, self._unify(_Unknown(_NUMERIC), each, node)) for each in parts[1:]]
                return own
            case "aggregate":
                return self._unify(_Unknown(_NUMERIC), parts[1], node)
            case "atom":
                for part, column, written in zip(
                    parts, self._declarations.relation_of(node).types, node.parts, strict=True
                ):
                    self._unify(self._declared(column), part, written if written.place else node)
            case "functor" | "test":
                return self._applied(node, parts)
        return _Unknown(_ANY)

    def _applied(self, node: Node, parts: list[_Unknown]) -> _Unknown:
        takes, gives = _MIXED.get(node.name, ((), ""))
        counts = (2, 3) if node.name == "range" else (len(takes or parts),)
        if len(parts) not in counts or not (gives or node.name in _UNIFORM):
            raise InputError(f"{node.name} cannot take {len(parts)} arguments", node.place)
        own = _Unknown((gives,) if gives else _UNIFORM[node.name])
        for at, part in enumerate(parts):
            self._unify(_Unknown(takes[at]) if takes else own, part, node)
        return own

    def _declared(self, name: str) -> _Unknown:
        unknown = _Unknown((name if name in PRIMITIVES else RECORD,))
        unknown.record = None if name in PRIMITIVES else name
        return unknown

    def _unify(self, one: _Unknown, other: _Unknown, where: Node) -> _Unknown:
        one, other = one.root(), other.root()
        if one is other:
            return one
        choices = tuple([each for each in one.choices if each in other.choices])
        if not choices:
            raise InputError(f"the types do not agree here: {one}, and {other}", where.place)
        shapes = [each.fields for each in (one, other) if each.fields is not None]
        record = one.record or other.record
        if record and any(each.fields is not None and not each.record for each in (one, other)):
            shapes.append(list(map(self._declared, self._declarations.records[record])))
        other.merged, one.choices, one.record, one.fields = one, choices, record, next(iter(shapes), None)
        for shape in shapes[1:]:
            if len(shape) != len(shapes[0]):
                cause = f"a record of {len(shapes[0])} fields stands for one of {len(shape)}"
                raise InputError(cause, where.place)
            for pair in zip(shapes[0], shape, strict=True):
                self._unify(*pair, where)
        return one
