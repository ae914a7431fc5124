"""Lets results show as pictures in a notebook."""

from collections.abc import Callable
from typing import Any, ClassVar


class ShownInNotebooks:
    """Jupyter calls `_repr_html_` on a cell's value, so the hook must sit on the result itself.

    Results know nothing of `qpm.report`: the package's `__init__` hands in the renderer.
    """

    _renderer: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return ShownInNotebooks._renderer(self)
