"""The classical network that turns pictures into features. It is loaded at its first use."""

import hashlib
import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from qpm.common.errors import InputError

HUB, FOLDER, PYTHON = KINDS = ("hub", "folder", "python")
SIDE = 224
# A pretrained model sees each picture twice: whole, and its middle half by area.
_ZOOM = 0.5**0.5
_SETTINGS = ("processor_config.json", "preprocessor_config.json")
_FILES = ("config.json", "model*.safetensors*")
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_IMAGENET = {"image_mean": (0.485, 0.456, 0.406), "image_std": (0.229, 0.224, 0.225)}
# Two runs of one network agree this well, on any hardware.
_SAME = 1e-2
# A function from a batch of pictures to their features, and the side of those pictures.
Model = tuple[Callable[[Any], Any], int]


@dataclass(frozen=True)
class Network:
    """A pretrained model, or the user's own function.

    Attributes:
        name: A Hugging Face name, a folder's path, or the name of a Python callable.
        revision: The hub's commit, or a hash of the folder's weights.
        function: The callable, which no file holds.
        probe: Its features of a fixed picture, by which it is known again.
    """

    kind: str
    name: str
    revision: str | None = None
    function: Callable[[Any], Any] | None = field(default=None, repr=False)
    probe: np.ndarray | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, source: Any) -> "Network":
        """Return the network that `features` names. A hub's model is downloaded."""
        if callable(source):
            return cls(PYTHON, getattr(source, "__name__", type(source).__name__), None, source)
        name = os.fsdecode(source) if isinstance(source, str | os.PathLike) else ""
        if name and (folder := Path(name).expanduser()).is_dir():
            digest = hashlib.sha256()
            for path in _weights(folder):
                with path.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
            return cls(FOLDER, str(folder.resolve()), digest.hexdigest()[:40])
        if not _HUB_NAME.fullmatch(name):
            raise InputError(
                f"features: {source!r} is no folder, and no Hugging Face name such as "
                "facebook/dinov2-small."
            )
        return cls(HUB, name, _download(name, None).name)

    def probed(self) -> "Network":
        """Return it with the probe that later shows whether it is still the same."""
        return replace(self, probe=_features(self._model[0], _probe(self.side))[0])

    @property
    def side(self) -> int:
        """The height and width of the pictures that it takes."""
        return self._model[1]

    @property
    def describe(self) -> Callable[[np.ndarray], np.ndarray]:
        """The function from 8-bit pictures, shape (N, side, side, 3), to rows of features."""
        model = self._model[0]
        return lambda pictures: _features(model, pictures)

    @property
    def _model(self) -> Model:
        return self._models()[self._verified]

    @cached_property
    def _verified(self) -> int:
        """Which model gives the probe. A number, unlike a model, is light to send to a worker."""
        if (then := self.probe) is None:
            return 0
        for number, (model, side) in enumerate(self._models()):
            now = _features(model, _probe(side))[0]
            if now.shape == then.shape and np.linalg.norm(now - then) <= _SAME * np.linalg.norm(
                then
            ):
                return number
        raise InputError(
            f"{self.name} does not give the features that this database was trained with. "
            "Supply the same model, or train again."
        )

    def _models(self) -> list[Model]:
        if self.function is not None:
            return [(self.function, SIDE)]
        if self.kind == PYTHON:
            raise InputError(
                f"this database's features come from the Python callable {self.name}, which no "
                "file holds. Supply it again: qpm.Database.load(path, features=...)."
            )
        return _pretrained(self.kind, self.name, self.revision)


def _probe(side: int) -> np.ndarray:
    rows, columns = np.mgrid[:side, :side] * 256 // side
    return np.stack([rows, 3 * columns % 256, rows ^ columns], axis=2).astype(np.uint8)[None]


def _features(model: Callable[[Any], Any], pictures: np.ndarray) -> np.ndarray:
    import torch

    modules = list(model.modules()) if isinstance(model, torch.nn.Module) else []
    modes = [module.training for module in modules]
    batch = torch.from_numpy(pictures).permute(0, 3, 1, 2).contiguous() / 255
    try:
        if modules:
            modules[0].eval()
            batch = batch.to(next(modules[0].parameters(), batch))
        with torch.no_grad():
            found = model(batch)
        found = found.detach().cpu().double() if isinstance(found, torch.Tensor) else found
        rows = np.asarray(found.numpy() if isinstance(found, torch.Tensor) else found, dtype=float)
    except Exception as error:
        raise InputError(
            f"features: the network failed on a tensor of shape {tuple(batch.shape)}, from 0 "
            f"to 1 ({type(error).__name__}: {error})."
        ) from error
    finally:
        for module, mode in zip(modules, modes, strict=True):
            module.training = mode
    if rows.shape[:1] != (len(pictures),) or not rows.size or not np.isfinite(rows).all():
        raise InputError(
            f"features: expected one row of finite numbers for each of {len(pictures)} "
            f"pictures, got shape {rows.shape}."
        )
    return rows.reshape(len(pictures), -1)


def _libraries() -> tuple[Any, Any]:
    try:
        import huggingface_hub
        import transformers
    except ImportError as error:
        raise InputError(
            'a pretrained model needs transformers. In the qpm folder: pip install ".[features]"'
        ) from error
    return huggingface_hub, transformers


def _download(name: str, revision: str | None) -> Path:
    """Return the model's folder in the cache. The hub is asked only if part of it is not there."""
    hub, failure = _libraries()[0], None
    # Failing the hub, a copy without settings must do: earlier releases fetched only one kind.
    for cached, settings in ((True, _SETTINGS), (False, _SETTINGS), (True, ())):
        try:
            options = {"revision": revision, "allow_patterns": [*_FILES, *settings]}
            folder = Path(hub.snapshot_download(name, local_files_only=cached, **options))
            stated = not settings or any((folder / each).exists() for each in settings)
            if not cached or (stated and _weights(folder) and (folder / _FILES[0]).exists()):
                return folder
        # The hub's client raises its own errors, and those of whichever HTTP library it uses.
        except Exception as error:
            failure = failure if cached else error
    raise InputError(
        f"the model {name} is no folder here, and could not be downloaded "
        f"({type(failure).__name__}). Check its name and the network, or save it in a folder."
    ) from failure


def _weights(folder: Path) -> list[Path]:
    if found := sorted(folder.glob("model*.safetensors")):
        return found
    raise InputError(
        f"{folder} holds no model.safetensors. Other formats can run code, so qpm loads none."
    )


@lru_cache(maxsize=2)
def _pretrained(kind: str, name: str, revision: str | None) -> list[Model]:
    """Return the model with each preprocessing that `_settings` gives."""
    import torch
    from torch.nn.functional import interpolate, normalize

    transformers = _libraries()[1]
    folder = _download(name, revision) if kind == HUB else _found(Path(name))
    _weights(folder)
    logs = transformers.utils.logging
    level, bars = logs.get_verbosity(), logs.is_progress_bar_enabled()
    logs.set_verbosity_error()
    logs.disable_progress_bar()
    try:
        # A configuration could name other weights, or an attention kernel to fetch from the hub.
        if "transformers_weights" in json.loads((folder / _FILES[0]).read_text()):
            raise ValueError("its configuration names other weights")
        model, loading = transformers.AutoModel.from_pretrained(
            folder,
            use_safetensors=True,
            trust_remote_code=False,
            local_files_only=True,
            attn_implementation="eager",
            output_loading_info=True,
        )
        model = getattr(model, "vision_model", model).float().eval()
        if model.main_input_name != "pixel_values":
            raise ValueError("it takes no pictures")
        if any("pooler" not in key for key in loading["missing_keys"]):
            raise ValueError("some of its weights are missing")
        forms: list[tuple[Any, ...]] = [
            (_side(each), *(torch.tensor(each[key]).reshape(-1, 1, 1) for key in _IMAGENET))
            for each in _settings(folder)
        ]
    # A model's class may raise any kind of exception on a folder that does not suit it.
    except Exception as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"cannot load {name} as a vision model: {reason}. qpm runs no code from a model's "
            "folder; facebook/dinov2-small is one that needs none."
        ) from error
    finally:
        logs.set_verbosity(level)
        if bars:
            logs.enable_progress_bar()

    def pooled(batch: Any) -> Any:
        output = model(pixel_values=batch)
        states = output.last_hidden_state
        parts = [states[:, 1:].mean(dim=1) if states.ndim == 3 else states.mean(dim=(2, 3))]
        if states.ndim == 3:
            # A pooler with no stored weights is random.
            whole = None if loading["missing_keys"] else getattr(output, "pooler_output", None)
            parts.insert(0, states[:, 0] if whole is None else whole.flatten(1))
        # Features that are all positive, as a ResNet's are, would all overlap.
        return torch.cat([normalize(part - part.mean(dim=1, keepdim=True)) for part in parts], 1)

    def run(side: int, mean: Any, deviation: Any, batch: Any) -> Any:
        batch, edge = (batch - mean) / deviation, round(side * (1 - _ZOOM) / 2)
        middle = batch[..., edge : side - edge, edge : side - edge]
        return pooled(batch) + pooled(interpolate(middle, side, mode="bicubic"))

    return [(partial(run, *form), form[0]) for form in forms]


def _settings(folder: Path) -> list[dict[str, Any]]:
    """Return a model's settings, then those that earlier releases trained their databases with."""
    paths = (folder / name for name in _SETTINGS)
    processor, own = (json.loads(path.read_text() if path.exists() else "{}") for path in paths)
    return [_IMAGENET | (processor.get("image_processor") or own or processor), _IMAGENET | own]


def _side(settings: dict[str, Any]) -> int:
    size = settings.get("crop_size") or settings.get("size") or SIDE
    return int(min(size.values()) if isinstance(size, dict) else size)


def _found(folder: Path) -> Path:
    for place in (folder, Path(folder.name)):
        if place.is_dir():
            return place
    raise InputError(
        f"this database's features need the model in {folder}, which is gone. Put it back, or "
        f"put it here as {folder.name}."
    )
