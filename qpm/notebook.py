"""Lets results show as pictures in a notebook."""


class ShownInNotebooks:
    """Jupyter calls `_repr_html_` on a cell's value, so the hook must sit on the result itself.

    It is the one place that reaches up to `qpm.report`, and only when a notebook asks.
    """

    def _repr_html_(self) -> str:
        from qpm.report.notebook import notebook_html

        return notebook_html(self)
