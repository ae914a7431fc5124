"""Reads a TOML recipe: the sources and options of one `qpm train` command."""

import tomllib
from pathlib import Path
from typing import Any

from qpm.common.errors import InputError
from qpm.common.files import PathLike, read_text
from qpm.common.text import printable, suggestion

_TEXT, _COUNT, _NUMBER, _FLAG = "text in quotes", "a whole number", "a number", "true or false"
_TYPES = {_TEXT: (str,), _COUNT: (int,), _NUMBER: (int, float), _FLAG: (bool,)}
# A device's options may be secret and a scheduler is one site's, so neither belongs in a recipe.
_KEYS = {
    **dict.fromkeys(("output", "plot", "encoding", "size", "ansatz", "coupling"), _TEXT),
    **dict.fromkeys(("loss", "train_device", "label_column", "features"), _TEXT),
    **dict.fromkeys(("components", "max_cnots", "restarts", "shard_size", "jobs", "seed"), _COUNT),
    **dict.fromkeys(("train_shots", "train_steps", "prototypes"), _COUNT),
    **dict.fromkeys(("fidelity", "train_noise", "held_out"), _NUMBER),
    **dict.fromkeys(("colour", "skip_bad", "rotate", "fine_tune"), _FLAG),
}
_NAMED_SOURCES = ("digits", "patterns")
_NAMED_COUPLINGS = ("line", "grid", "fake")


def read_recipe(path: PathLike) -> dict[str, Any]:
    """Return a recipe's settings, keyed by `qpm train`'s long option names, and `sources`.

    Relative paths in it start from the recipe's folder.
    """
    where, folder = f"recipe {printable(path)}", Path(path).parent
    settings = _parse(Path(path), where)
    for key, value in settings.items():
        if key != "sources":
            _check(key, value, where)
    if "sources" in settings:
        sources = settings["sources"]
        sources = [sources] if isinstance(sources, str) else sources
        if not isinstance(sources, list) or not all(isinstance(each, str) for each in sources):
            raise InputError(f'{where}: sources: expected a list of text, as in ["digits:0:16"].')
        settings["sources"] = [_beside(folder, each, _NAMED_SOURCES) for each in sources]
    if "features" in settings and (folder / settings["features"]).is_dir():
        settings["features"] = str(folder / settings["features"])
    if "coupling" in settings:
        settings["coupling"] = _beside(folder, settings["coupling"], _NAMED_COUPLINGS)
    for key in {"output", "plot"} & settings.keys():
        settings[key] = folder / Path(settings[key]).expanduser()
    return settings


def _parse(path: Path, where: str) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, where, "a TOML file, such as training/digits_16.toml"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{where} is not TOML in UTF-8: {printable(str(error))}.") from error


def _check(key: str, value: Any, where: str) -> None:
    if key not in _KEYS:
        known = ["sources", *_KEYS]
        fix = suggestion(key, known) or f" The keys are {', '.join(known)}."
        raise InputError(f"{where}: {key!r} is not a key of a recipe.{fix}")
    if type(value) not in _TYPES[_KEYS[key]]:
        raise InputError(f"{where}: {key}: expected {_KEYS[key]}, got {value!r}.")


def _beside(folder: Path, value: str, names: tuple[str, ...]) -> str:
    """Return a built-in name as it is, and anything else as a path from `folder`."""
    head, colon, _ = value.partition(":")
    if head in names and (colon or not (folder / value).exists()):
        return value
    return str(folder / Path(value).expanduser())
