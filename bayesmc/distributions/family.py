"""What the modules beneath `Distribution` need of one."""

from collections.abc import Mapping
from typing import Any, Protocol, Self

import numpy as np

from .supports.base import Expr, Shape

Arrays = Mapping[str, np.ndarray]


class Family(Protocol):
    batch_shape: Shape
    _fault: str | None

    @property
    def support(self) -> Any: ...

    @property
    def family(self) -> str: ...

    @property
    def event_shape(self) -> Shape: ...

    def for_shape(self, shape: Shape) -> Self: ...

    def log_density(self, x: Expr) -> Expr: ...

    def log_cdf(self, x: Expr) -> Expr: ...

    def log_survival(self, x: Expr) -> Expr: ...

    def _with(self, params: Mapping[str, Expr]) -> Self: ...

    def _event_axes(self, name: str) -> int: ...

    def _result_shape(self, x: Expr) -> Shape: ...

    def _guard_parameters(self, result: Expr, shape: Shape) -> Expr: ...

    def _on_bounds(self, values: np.ndarray) -> np.ndarray: ...
