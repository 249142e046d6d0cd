"""Compiling and calling the routine of each sparse operation."""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ...codegen.engine import Module, library_module
from ...codegen.ir import INTEGER, POINTER, Writer
from .. import ops
from . import columns
from .pointers import Pointer
from .structure import Structure, Variant

OPERATIONS = (ops.SPARSE_FACTOR, ops.SPARSE_SOLVE, ops.SPARSE_ADJOINT)

#: A smaller share of its diagonal entry is rounding error: a few times the machine's epsilon.
LEAST_PIVOT = 1e-15

Array = TypeVar("Array")


def read_arguments(node: Any, args: Sequence[Array]) -> Sequence[Array]:
    """Once there is a factor, the matrix is an argument only for derivatives to go to."""
    return args if node.op is ops.SPARSE_FACTOR else args[1:]


@cache
def _compiled(op: ops.Op, attrs: tuple[bool, ...], n_inputs: int, variant: Variant) -> Module:
    """`once` takes the structure, the result, spare space and the inputs. `many` takes a table of
    those addresses, with a row for each draw."""
    writer = Writer({})
    addresses = [writer.argument(f"a{i}", POINTER) for i in range(3 + n_inputs)]
    structure, arrays = Structure(addresses[0], variant), list(map(Pointer, addresses[1:]))
    if op is ops.SPARSE_FACTOR:
        columns.factorise(structure, arrays[0], arrays[1], arrays[2], LEAST_PIVOT * attrs[0])
    elif op is ops.SPARSE_SOLVE:
        (columns.solve_upper if attrs[0] else columns.solve_lower)(structure, *arrays)
    else:
        columns.pull_back(structure, *arrays)
    driver = Writer({})
    table = Pointer(driver.argument("table", POINTER), POINTER)
    with driver.loop(0, driver.argument("draws", INTEGER)) as draw:
        row = [(table + draw * len(addresses))[i] for i in range(len(addresses))]
        driver.statement(driver.call_text("once", row, "void"))
    functions = [
        *writer.declarations.values(),
        f"define void @once({', '.join(map(str, addresses))}) {{\n{writer.body()}\nret void\n}}",
        f"define void @many(ptr %table, i64 %draws) {{\n{driver.body()}\nret void\n}}",
    ]
    return library_module("\n".join(functions))


def address(node: Any, entry: str = "once") -> int:
    """Of the node's routine, which is compiled once for all patterns of its kind."""
    n_inputs = len(read_arguments(node, node.args))
    return _compiled(node.op, node.attrs[1:], n_inputs, node.attrs[0].variant).address(entry)


def evaluate(node: Any, *args: np.ndarray) -> np.ndarray:
    """One operation on values with a leading axis of draws."""
    pattern = node.attrs[0]
    inputs = [np.ascontiguousarray(arg, np.float64) for arg in read_arguments(node, args)]
    out, spare = np.empty((max(map(len, inputs)), node.size)), np.empty((1, pattern.spare))
    arrays = [pattern.structure[None], out, spare, *inputs]
    steps = [array[0].nbytes * (len(array) > 1) for array in arrays]
    table = np.outer(np.arange(len(out)), steps) + [array.ctypes.data for array in arrays]
    many = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(address(node, "many"))
    many(table.ctypes.data, len(out))
    return out
