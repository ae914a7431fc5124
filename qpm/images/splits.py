"""Labels files by their folders, less those such as train and test, which are no classes."""

import re
from collections import defaultdict
from collections.abc import Iterable

_SPLIT = re.compile(
    r"(?P<prefix>.+[-_ ])?(?P<kind>train|val|test|dev|eval|extra|holdout|unlabell?ed)"
    r"(ing|id|idation|uation)?[-_ ]?(set|data|images|split|\d+)?",
    re.IGNORECASE,
)


def file_labels(chosen: list[str], names: Iterable[str]) -> tuple[list[str | None], list[str]]:
    """Return the labels of the files `chosen` from among `names`, and the splits they lie in.

    >>> file_labels(["test/cat/1.png"], ["test/cat/1.png", "train/cat/1.png"])
    (['cat'], ['test'])
    """
    folders = set(map(_steps, names))
    splits = _splits(folders)
    # Where the splits are all that there is, they stay the labels.
    if all(splits.issuperset(enumerate(folder)) for folder in folders):
        splits = set()
    paths = [list(enumerate(_steps(name))) for name in chosen]
    labels = ["/".join(step[1] for step in path if step not in splits) or None for path in paths]
    return labels, sorted({step[1] for path in paths for step in path if step in splits})


def _steps(name: str) -> tuple[str, ...]:
    return tuple(name.split("/")[:-1])


def _splits(folders: set[tuple[str, ...]]) -> set[tuple[int, str]]:
    """Return the depth and name of each split. A class may be called train, so one is no proof."""
    children = defaultdict(set)
    for folder in folders:
        for depth, name in enumerate(folder):
            children[folder[:depth]].add(name)
    splits: set[tuple[int, str]] = set()
    for parent in sorted(children, key=len):
        found = [match for match in map(_SPLIT.fullmatch, children[parent]) if match]
        only = len(found) == len(children[parent])
        nested = any((*parent, match[0]) in children for match in found)
        if len({match["kind"].lower() for match in found}) > 1:
            proven = only or nested
        else:
            # A lone one wraps the classes, as in train/cat or seg_train/seg_train/cat.
            plain = all(match[0] in parent or not match["prefix"] for match in found)
            proven = only and nested and plain and splits.issuperset(enumerate(parent))
        if proven:
            splits.update((len(parent), match[0]) for match in found)
    return splits
