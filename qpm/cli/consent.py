"""Asks before a command sends jobs to a device that may charge for them."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import typer
from rich.console import Console, RenderableType

from qpm.cli.common import tell
from qpm.common.defaults import DEFAULT_DEVICE


def ask_to_send(devices: Iterable[str], plan: Iterable[RenderableType], *, yes: bool) -> None:
    """If a device is remote, print the plan on standard error, and at a terminal ask to go on."""
    from qpm.devices.source import check_installed
    from qpm.devices.vendors import is_remote

    if not (remote := list(dict.fromkeys(filter(is_remote, devices)))):
        return
    for name in remote:
        check_installed(name)
    for part in plan:
        if isinstance(part, str):
            tell([part])
        else:
            Console(stderr=True).print(part)
    tell([f"Jobs will go to {' and '.join(remote)}, which may charge for them."])
    if not yes and sys.stdin.isatty() and not typer.confirm("Send them?", err=True):
        tell(["Nothing was sent."])
        raise typer.Exit(1)


def ask_without_plan(flags: Mapping[str, Any]) -> None:
    """Do so for a command that cannot count its jobs beforehand. One with `--yes` asks itself."""
    devices = [flags.get("device"), flags.get("train_device")]
    named = [name for name in devices if name not in (None, DEFAULT_DEVICE)]
    if named and "yes" not in flags and not (flags.get("predict") or flags.get("dry_run")):
        plan = "This command may send hundreds of jobs. Only `qpm search` counts them first."
        ask_to_send(map(str, named), [plan], yes=False)
