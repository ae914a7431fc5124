"""Features, from a tiny model that is made here. Only the last test needs a real one."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from scipy.stats import zscore
from typer.testing import CliRunner

from qpm import Database, InputError
from qpm.cli.app import app
from qpm.encodings import network
from qpm.encodings.features import LENGTH

ROOT = Path(__file__).parents[2]
PICTURES = ROOT / "data" / "pictures"
CAT = PICTURES / "portraits" / "cat.png"
STORED = ROOT / "tests" / "matching" / "stored" / "pictures-v2.qpm"


def patches(batch):
    return torch.nn.functional.adaptive_avg_pool2d(batch, 4) - 0.5


def train(features, source=PICTURES, **options):
    return Database.train(source, features=features, ansatz="exact", **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    transformers = pytest.importorskip("transformers")
    torch.manual_seed(0)
    sizes = {"hidden_size": 160, "num_hidden_layers": 1, "num_attention_heads": 2, "mlp_ratio": 1}
    model = transformers.Dinov2Model(transformers.Dinov2Config(image_size=28, **sizes))
    model.save_pretrained(path := tmp_path_factory.mktemp("tiny"))
    settings = {"size": 28, "image_mean": [0.5] * 3, "image_std": [0.2] * 3}
    (path / "preprocessor_config.json").write_text(json.dumps(settings))
    return path


def test_vectors_are_the_models_own_features_projected(folder):
    from transformers import AutoModel

    database = train(folder, [CAT, PICTURES / "space"])
    pixels = np.asarray(Image.open(CAT).resize((28, 28), Image.Resampling.BICUBIC))
    batch = (torch.tensor(pixels).permute(2, 0, 1)[None] / 255 - 0.5) / 0.2
    zoomed = torch.nn.functional.interpolate(batch[..., 4:24, 4:24], 28, mode="bicubic")
    output = AutoModel.from_pretrained(folder)(torch.cat([batch, zoomed]))
    tokens = output.last_hidden_state.detach().numpy()
    parts = zscore([tokens[:, 0], tokens[:, 1:].mean(axis=1)], axis=2)
    short = database.encoding.features.projection @ parts.sum(axis=1).ravel()
    assert database.vectors.shape == (4, LENGTH)
    assert database.vectors[0] == pytest.approx(short / np.linalg.norm(short), abs=1e-5)
    # No part of the map depends on the items.
    assert train(folder, CAT).vectors[0] == pytest.approx(database.vectors[0], abs=1e-5)


def test_settings_may_lie_in_the_processors_file(folder, tmp_path):
    own = shutil.copytree(folder, tmp_path / "own")
    settings = json.loads((own / "preprocessor_config.json").read_text())
    (own / "preprocessor_config.json").unlink()
    # An earlier release saw no settings in such a folder.
    train(own, PICTURES / "portraits").save(tmp_path / "old.qpm")
    (own / "processor_config.json").write_text(json.dumps({"image_processor": settings}))
    network._pretrained.cache_clear()
    assert train(own, CAT).vectors == pytest.approx(train(folder, CAT).vectors, abs=1e-6)
    found = Database.load(tmp_path / "old.qpm").search(CAT, device="analytic")
    assert (found.name, found.overlap) == ("cat.png", pytest.approx(1, abs=1e-6))


def test_a_cached_model_without_settings_is_completed_or_else_used(folder, tmp_path, monkeypatch):
    cached = shutil.copytree(folder, tmp_path / "own", ignore=shutil.ignore_patterns("prep*"))
    online = [folder]

    def download(name, *, local_files_only, allow_patterns, revision):
        assert local_files_only or "processor_config.json" in allow_patterns
        return cached if local_files_only else online.pop()

    monkeypatch.setattr(pytest.importorskip("huggingface_hub"), "snapshot_download", download)
    assert [network.Network.of("a/b").revision for _ in range(2)] == [folder.name, "own"]


def test_the_commands_work_from_a_folder_to_a_match(folder, tmp_path):
    def qpm(*words):
        result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
        return json.loads(result.stdout)

    file = tmp_path / "a.qpm"
    made = qpm("train", PICTURES / "space", "-o", file, "--features", folder, "--ansatz", "exact")
    assert (made["features"]["model"], len(made["features"]["revision"])) == (str(folder), 40)
    qpm("add", file, CAT)
    (found,) = qpm("search", file, CAT, "--device", "analytic", "--plot", tmp_path / "a.png")
    assert (found["item"], found["weak"]) == (3, False)
    assert found["multiplications"] == found["checks"] * LENGTH
    assert "classical" in " ".join(found["notes"])
    table = qpm("compare", file, CAT, "--device", "analytic", "--report", tmp_path / "a.html")
    assert table["truth"] == [3]


def test_opening_a_file_loads_no_model_and_a_search_needs_it(folder, tmp_path):
    train(shutil.copytree(folder, tmp_path / "model"), CAT).save(tmp_path / "a.qpm")
    code = "import sys, qpm; qpm.Database.load(sys.argv[1]).summary(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.qpm"], cwd=ROOT)
    assert not {b"torch", b"transformers", b"huggingface_hub"} & set(loaded.split())
    (tmp_path / "model").rename(tmp_path / "moved")
    network._pretrained.cache_clear()
    with pytest.raises(InputError, match="which is gone"):
        Database.load(tmp_path / "a.qpm").read_queries(CAT, skip_bad=True)
    assert Database.load(tmp_path / "a.qpm", features=tmp_path / "moved").search(CAT).item == 0


def test_the_stored_version_2_file_opens_whole_and_needs_its_callable_again(tmp_path):
    database = Database.load(STORED)
    assert database.images.names == ("astronaut.png", "cat.png")
    assert [each.shape for each in database.images.thumbnails] == [(24, 24, 3)] * 2
    database.save(tmp_path / "a.qpm")
    assert Database.load(tmp_path / "a.qpm").summary() == database.summary()
    with pytest.raises(InputError, match=r"patches.*Database.load\(path, features="):
        database.search(CAT)
    with pytest.raises(InputError, match="does not give the features"):
        Database.load(STORED, features=lambda batch: patches(1 - batch)).search(CAT)
    assert Database.load(STORED, features=patches).search(CAT).name == "cat.png"


def test_a_module_runs_in_batches_and_in_eval_mode_and_is_left_as_it_was():
    module, sizes = torch.nn.Sequential(torch.nn.AdaptiveAvgPool2d(4), torch.nn.Dropout()), []
    module.register_forward_hook(lambda _, given, __: sizes.append(len(given[0])))
    database = train(module, [PICTURES, PICTURES])
    assert sizes[-2:] == [16, 8]
    assert np.allclose(database.vectors[:12], database.vectors[12:])
    assert module.training


def test_signs_count_and_components_and_image_sets_work():
    negative = Image.open(CAT).point(lambda value: 255 - value)
    database = train(patches)
    assert database.search(negative, sign_blind=True).name == "portraits/cat.png"
    assert database.search(negative).name != "portraits/cat.png"
    short = train(patches, components=6)
    assert short.search(database.images.select([4])).item == 4


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: train("no such thing"), "no folder, and no Hugging Face name"),
        (lambda: train(PICTURES), "no model.safetensors"),
        (lambda: train(patches, np.eye(3)), "flat vectors"),
        (lambda: train(patches, encoding="frqi"), "Drop one"),
        (lambda: train(lambda batch: batch.sum()), "one row"),
        (lambda: train(torch.nn.Linear(3, 3)), "network failed"),
        (lambda: train(patches).search(CAT, mirror=True), "holds features"),
    ],
)
def test_bad_input_names_its_cause(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()


def test_a_missing_extra_or_network_is_named(monkeypatch):
    def offline(*_, **__):
        raise ConnectionError

    monkeypatch.setattr(pytest.importorskip("huggingface_hub"), "snapshot_download", offline)
    with pytest.raises(InputError, match="could not be downloaded"):
        train("facebook/dinov2-small")
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(InputError, match=r"\[features\]"):
        train("facebook/dinov2-small")


def test_code_in_a_models_folder_is_never_run(folder, tmp_path):
    own = shutil.copytree(folder, tmp_path / "own")
    (own / "code.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    classes = {"AutoConfig": "code.Config", "AutoModel": "code.Model"}
    (own / "config.json").write_text(json.dumps({"model_type": "own", "auto_map": classes}))
    with pytest.raises(InputError, match="runs no code"):
        train(own)
    assert not (tmp_path / "ran").exists()


def test_dinov2_finds_a_mirrored_crop_and_flags_noise():
    hub = pytest.importorskip("huggingface_hub")
    if not isinstance(
        hub.try_to_load_from_cache("facebook/dinov2-small", "model.safetensors"), str
    ):
        pytest.skip("facebook/dinov2-small is not in the Hugging Face cache")
    crop = Image.open(CAT).crop((0, 10, 48, 58)).transpose(Image.Transpose.FLIP_LEFT_RIGHT)
    noise = Image.fromarray(np.random.default_rng(0).integers(256, size=(64, 64), dtype=np.uint8))
    database = train("facebook/dinov2-small", PICTURES / "portraits")
    found, none = database.search_many([crop, noise], device="analytic")
    assert (found.name, found.weak, none.weak) == ("cat.png", False, True)
