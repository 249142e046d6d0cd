"""A model as a table, in text and in HTML."""

import itertools

import numpy as np

from .. import graph as g
from ..distributions.checks import show
from ..graph import ops
from ..text import notebook_block, printable, tagged
from .declaration import Declaration
from .names import is_short
from .variable import Variable

MOST_ROWS = 40
_LONGEST_FORMULA = 60
_DEEPEST_FORMULA = 6

# The symbol of each operator, and how tightly it binds.
_INFIX = {
    ops.LESS: ("<", 0),
    ops.LESS_EQUAL: ("<=", 0),
    ops.EQUAL: ("==", 0),
    ops.ADD: ("+", 1),
    ops.SUBTRACT: ("-", 1),
    ops.MULTIPLY: ("*", 2),
    ops.TIMES: ("*", 2),
    ops.DIVIDE: ("/", 2),
    ops.MATVEC: ("@", 2),
    ops.MATMUL: ("@", 2),
    ops.POWER: ("**", 3),
}
_ATOM = 4


def as_text(model: Declaration) -> str:
    rows = _rows(model)
    kinds, names = (max((len(row[i]) for row in rows), default=0) for i in (0, 1))
    lines = [f"  {kind:<{kinds}}  {name:<{names}} {rest}".rstrip() for kind, name, rest in rows]
    return "\n".join([_heading(model), *lines])


def as_html(model: Declaration) -> str:
    cell = '<td style="text-align: left">{}</td>'
    rows = ["".join(cell.format(tagged("code", text)) for text in row) for row in _rows(model)]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return notebook_block([f"<table>{tagged('caption', _heading(model))}{body}</table>"])


def _heading(model: Declaration) -> str:
    unknowns = sum(unknown.node.size for unknown in model.unknowns.values())
    data = [v.data for v in model.observed.values() if v.data is not None]
    seen = sum(int(np.sum(~np.isnan(values))) for values in data)
    counts = f"{_counted(unknowns, 'unknown')}, {_counted(seen, 'observation')}"
    return f"Model {printable(model.name)}: {counts}"


def _counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def _rows(model: Declaration) -> list[tuple[str, str, str]]:
    rows = []
    names: dict[g.Node, str] = {}
    for variable in itertools.islice(model.variables.values(), MOST_ROWS):
        names.update({node: printable(name) for node, name in variable.data_names.items()})
        if variable.dist is None:
            definition = f"= {_formula(variable.node, names)}"
        else:
            definition = f"~ {variable.dist.describe(lambda node: _formula(node, names))}"
        if variable.data is not None and (gaps := np.isnan(variable.data).sum()):
            definition += f", {gaps:,} missing"
        if variable.weights is not None:
            definition += f", weighted by {_formula(g.constant(variable.weights), names)}"
        rows.append((_role(variable), variable.name + _axes(variable), definition))
        if variable.kind != "factor" and not variable.node.is_constant:
            names.setdefault(variable.node, variable.name)
    if len(model.variables) > MOST_ROWS:
        rows.append(("", f"... and {len(model.variables) - MOST_ROWS:,} more", ""))
    return rows


def _role(variable: Variable) -> str:
    if variable.kind == "observed" and variable.data is None:
        return "to predict"
    return variable.kind if variable.fills is None else "imputed"


def _axes(variable: Variable) -> str:
    axes = [
        str(length) if dim == f"{variable.name}_dim_{axis}" else f"{dim}: {length}"
        for axis, (dim, length) in enumerate(zip(variable.dims, variable.shape, strict=True))
    ]
    return f"[{', '.join(axes)}]" if axes else ""


def _formula(node: g.Node, names: dict[g.Node, str]) -> str:
    """The expression as it might be written, or else just the variables that it depends on."""
    try:
        text = _written(node, names, _DEEPEST_FORMULA)[0]
        if len(text) <= _LONGEST_FORMULA:
            return text
    except _TooIntricate:
        pass
    reached = set(g.toposort([node], stop=names))
    found = [(each.is_constant, name) for each, name in names.items() if each in reached]
    found.sort(key=lambda pair: pair[0])  # the unknowns come first, and then the data
    plain = (name[2:-1] if is_data and name.startswith("f(") else name for is_data, name in found)
    parents = list(dict.fromkeys(plain))
    return f"f({', '.join(parents if len(parents) <= 8 else [*parents[:7], '...'])})"


class _TooIntricate(Exception):
    pass


def _written(node: g.Node, names: dict[g.Node, str], depth: int) -> tuple[str, int]:
    """The text of a node, and how tightly it binds."""
    if node in names:
        return names[node], _ATOM
    if node.number is not None:
        return f"{node.number:.6g}", _ATOM if node.number >= 0 else 2
    if node.is_constant and node.core not in names:
        nameless = f"<{' × '.join(map(str, node.core.shape))} values>"
        return show(node.core.value) if is_short(node.core) else nameless, _ATOM
    if node.op is ops.BROADCAST:
        text, binding = _written(node.core, names, depth)
        axes = range(min(node.attrs, default=node.ndim), node.ndim)
        if tuple(axes) == node.attrs:
            return text, binding
        subscript = ", ".join(":" if axis in node.attrs else "None" for axis in axes)
        return f"{text if binding == _ATOM else f'({text})'}[{subscript}]", _ATOM
    if not depth:
        raise _TooIntricate

    def operand(arg: g.Node, binding: int = 0) -> str:
        text, own = _written(arg, names, depth - 1)
        return text if own >= binding else f"({text})"

    if node.op in _INFIX:
        symbol, binding = _INFIX[node.op]
        left, right = node.args
        associates = node.op in (ops.ADD, ops.MULTIPLY)
        texts = (
            operand(left, binding + (node.op is ops.POWER)),
            operand(right, binding + 1 - associates),
        )
        return f" {symbol} ".join(texts), binding
    if node.op is ops.NEGATIVE:
        return f"-{operand(node.args[0], 2)}", 2
    if node.op is ops.GATHER:
        return f"{operand(node.args[0], _ATOM)}[{operand(node.args[1])}]", _ATOM
    if node.op is ops.SLICE and node.size == 1:
        position = ", ".join(str(start) for start, _ in node.attrs)
        return f"{operand(node.args[0], _ATOM)}[{position}]", _ATOM
    if node.op is ops.ASSEMBLE and node.attrs[1] and node.size == len(node.args) <= 4:
        return f"[{', '.join(map(operand, node.args))}]", _ATOM
    if node.op is ops.RESHAPE and node.size == 1:
        return _written(node.args[0], names, depth)
    if node.op.ufunc is not None or node.op in (ops.SUM, ops.MAX, ops.CUMSUM, ops.CHOLESKY):
        return f"{node.op.name}({', '.join(map(operand, node.args))})", _ATOM
    raise _TooIntricate
