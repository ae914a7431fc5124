"""Progress of long steps, on standard error, and only inside `shown()`."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from qpm.common.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress

Report = Callable[[float, str], None]

# A log file gets plain lines, this many seconds apart, in place of a live bar.
_LINE_SECONDS = 5.0
_display: ContextVar["Progress | None"] = ContextVar("display", default=None)
_wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


@contextmanager
def shown(enabled: bool = True, wording: Callable[[str], str] = str) -> Iterator[None]:
    """Show the progress of every `task` inside this block, and each `remark` in that `wording`."""
    if not enabled or _display.get() is not None:
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    display = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    token = _display.set(display)
    _wording.set(wording)
    try:
        yield
    finally:
        _display.reset(token)


def remark(notes: Iterable[str]) -> None:
    """Print notes at once, so that nobody learns only after a long step what it worked on."""
    if (display := _display.get()) is not None:
        for note in notes:
            display.console.out(printable(_wording.get()(note)), highlight=False)


def warn(note: str) -> None:
    """Print a note that must not be missed: as a remark, or outside `shown()` as a warning."""
    if _display.get() is None:
        warnings.warn(note, stacklevel=2)
    remark([note])


@contextmanager
def task(title: str, *, enabled: bool = True) -> Iterator[Report]:
    """Yield `report(share, note)`, where `share` of the work, from 0 to 1, is done."""
    display = _display.get()
    if display is None or not enabled:
        yield lambda share, note: None
        return
    console = display.console
    live = console.is_terminal or console.is_jupyter
    title = printable(title)
    handle = display.add_task(title, total=1.0, note="")
    last_line = time.monotonic()

    def report(share: float, note: str) -> None:
        nonlocal last_line
        share = min(max(share, 0.0), 1.0)
        display.update(handle, completed=share, note=printable(note))
        if not live and time.monotonic() - last_line > _LINE_SECONDS:
            last_line = time.monotonic()
            console.out(f"{title}: {share:.0%} {printable(note)}", highlight=False)

    if live:
        display.start()
    try:
        yield report
    finally:
        display.remove_task(handle)
        if live and not display.tasks:
            display.stop()
