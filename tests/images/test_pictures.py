"""Picture files of every depth, mode and orientation."""

import struct
import sys
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from qpm.common.errors import InputError
from qpm.images import read_items, read_picture

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (6, 10), dtype=np.uint8)
RGB = RNG.integers(0, 256, (6, 10, 3), dtype=np.uint8)
DEEP = RNG.integers(0, 65536, (6, 10, 4), dtype=np.uint16)
LUMINANCE = [0.299, 0.587, 0.114]


@pytest.fixture
def saved(tmp_path):
    def saved(image, name="a.png", **options):
        image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
        image.save(tmp_path / name, **options)
        return tmp_path / name

    return saved


def colours(source):
    return read_items(source, colour=True).pixels[0]


def png_bytes(width, height, depth, kind, rows):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, 0)
    data = b"IDAT" + zlib.compress(b"".join(b"\0" + row for row in rows))
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(data) + chunk(b"IEND")


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif", "pgm", "gif", "tga", "PNG"])
def test_eight_bit_grey_is_exact(saved, suffix):
    assert np.array_equal(read_picture(saved(GREY, f"a.{suffix}")), GREY / 255)


@pytest.mark.parametrize(("kind", "channels"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_sixteen_bit_png_keeps_every_bit(tmp_path, kind, channels):
    samples = DEEP[..., :channels]
    rows = [row.astype(">u2").tobytes() for row in samples]
    (tmp_path / "a.png").write_bytes(png_bytes(10, 6, 16, kind, rows))
    expected = samples[..., : 1 if channels < 3 else 3] / 65535
    if channels in (2, 4):
        expected = 1 - (1 - expected) * samples[..., -1:] / 65535
    assert np.abs(colours(tmp_path / "a.png") - expected).max() < 1e-14


def test_ten_bit_netpbm(tmp_path):
    samples, path = DEEP[..., :3] >> 6, tmp_path / "a.pgm"
    path.write_bytes(b"P5\n# camera\n10 6\n1023\n" + samples[..., 0].astype(">u2").tobytes())
    assert np.array_equal(read_picture(path), samples[..., 0] / 1023)
    path.write_bytes(b"P6 10 6 1023\n" + samples.astype(">u2").tobytes())
    assert np.array_equal(colours(path), samples / 1023)
    path.write_text("P2 10 6 1023\n" + " ".join(map(str, samples[..., 0].ravel())))
    assert np.allclose(read_picture(path), samples[..., 0] / 1023, atol=1e-5)


@pytest.mark.parametrize("suffix", ["png", "tif", "pbm", "bmp"])
def test_one_bit(saved, suffix):
    assert np.array_equal(read_picture(saved(GREY > 99, f"a.{suffix}")), GREY > 99)


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (np.float32(GREY / 256), {}, GREY / 256),
        (GREY * 1000.0, {}, GREY * 1000.0),
        (GREY.astype(np.int16) - 100, {}, GREY - 100.0),
        (DEEP[..., 0], {"byteorder": ">"}, DEEP[..., 0] / 65535),
        (DEEP[..., :3], {"photometric": "rgb"}, DEEP[..., :3] @ LUMINANCE / 65535),
        (GREY, {"photometric": "miniswhite"}, 1 - GREY / 255),
        (GREY > 99, {"photometric": "miniswhite"}, GREY <= 99),
        (
            np.dstack([GREY // 2, GREY]),
            {"photometric": "minisblack", "extrasamples": ["assocalpha"]},
            GREY // 2 / 255 + 1 - GREY / 255,
        ),
    ],
)
def test_tiff_sample_formats(tmp_path, stored, options, expected):
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    assert np.abs(read_picture(tmp_path / "a.tif") - expected).max() < 1e-12


def test_colour_is_luminance_unless_kept(saved):
    assert np.allclose(read_picture(saved(RGB)), RGB @ LUMINANCE / 255)
    assert np.array_equal(colours(saved(RGB)), RGB / 255)
    assert np.array_equal(colours(saved(GREY)), np.dstack([GREY] * 3) / 255)


@pytest.mark.parametrize(
    ("mode", "suffix"), [("P", "png"), ("P", "gif"), ("P", "tif"), ("CMYK", "tif"), ("CMYK", "jpg")]
)
def test_palette_and_cmyk(saved, mode, suffix):
    image = Image.fromarray(RGB).convert(mode)
    read = colours(saved(image, f"a.{suffix}", **({"quality": 100} if suffix == "jpg" else {})))
    error = np.abs(read - np.asarray(image.convert("RGB")) / 255).max()
    assert error < (0.02 if suffix == "jpg" else 1e-12)


@pytest.mark.parametrize("suffix", ["png", "tif", "webp"])
@pytest.mark.parametrize("channels", [2, 4])
def test_black_drawing_on_a_transparent_ground(saved, suffix, channels):
    drawing = np.zeros((6, 10, channels), np.uint8)
    drawing[..., -1] = GREY
    path = saved(drawing, f"a.{suffix}", **({"lossless": True} if suffix == "webp" else {}))
    assert np.allclose(read_picture(path), 1 - GREY / 255)
    assert np.allclose(read_picture(Image.fromarray(drawing)), 1 - GREY / 255)


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(saved, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    path = saved(GREY, f"a.{suffix}", exif=exif)
    with path.open("rb") as stream, Image.open(stream) as image:
        expected = np.asarray(ImageOps.exif_transpose(image).convert("L")) / 255
    assert expected.shape == ((10, 6) if orientation > 4 else (6, 10))
    assert np.allclose(read_items(path).pixels[0], expected, atol=0.003)
    with path.open("rb") as stream, Image.open(stream) as image:
        assert np.allclose(read_picture(image), expected, atol=0.003)


@pytest.mark.parametrize("suffix", ["tif", "gif", "png"])
def test_each_page_is_an_item(saved, suffix):
    pages = [GREY, 255 - GREY, GREY // 2]
    rest = [Image.fromarray(page) for page in pages[1:]]
    path = saved(GREY, f"a.{suffix}", save_all=True, append_images=rest)
    items = read_items(path)
    assert np.array_equal(items.pixels, np.array(pages) / 255)
    assert items.names[2] == f"a.{suffix}:2"
    assert "3 pages" in items.notes[0]
    with Image.open(path) as image:
        assert "only the current frame" in read_items(image).notes[0]
    with pytest.raises(InputError, match="holds 3 images"):
        read_picture(path)


@pytest.mark.parametrize("alpha", ["unassalpha", "assocalpha"])
@pytest.mark.parametrize(("photometric", "channels"), [("minisblack", 2), ("rgb", 4)])
def test_a_white_shape_in_a_tiff_goes_on_black(tmp_path, alpha, photometric, channels):
    shape = np.dstack([DEEP[..., 0] * (GREY > 99)] * channels)
    if alpha == "unassalpha":
        shape[GREY > 99, :-1] = 65535
    tifffile.imwrite(tmp_path / "a.tif", shape, photometric=photometric, extrasamples=[alpha])
    assert np.allclose(read_picture(tmp_path / "a.tif"), shape[..., -1] / 65535)


@pytest.mark.parametrize("options", [{"imagej": True, "byteorder": ">"}, {}])
@pytest.mark.parametrize("image", [DEEP[..., 0], RGB])
def test_a_stack_with_one_directory_gives_every_image(tmp_path, options, image):
    stack, path = np.stack([image // k for k in range(1, 6)]), tmp_path / "a.tif"
    tifffile.imwrite(path, stack, truncate=True, **options)
    expected = stack / np.iinfo(stack.dtype).max
    assert np.array_equal(read_items(path, colour=image.ndim == 3).pixels, expected)
    assert np.array_equal(read_items(f"{path}:3", colour=image.ndim == 3).pixels, expected[3:4])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        read_items(path)


def test_one_image_that_kept_its_stacks_description(saved):
    path = saved(GREY, "a.tif", description="ImageJ=1.53\nimages=5\nslices=5\n")
    assert np.array_equal(read_picture(path), GREY / 255)


def test_previews_are_not_items(saved, tmp_path):
    preview = Image.fromarray(RGB[:3])
    path = saved(RGB, "phone.jpg", format="MPO", save_all=True, append_images=[preview])
    with tifffile.TiffWriter(tmp_path / "scan.tif") as writer:
        writer.write(GREY)
        writer.write(GREY[::2, ::2], subfiletype=1)
    assert read_items([path, tmp_path / "scan.tif"]).pixels.shape == (2, 6, 10)


def test_content_decides_the_format(saved):
    assert np.array_equal(read_picture(saved(GREY, "a.jpg", format="PNG")), GREY / 255)
    assert np.array_equal(read_picture(saved(GREY, "a", format="TIFF")), GREY / 255)


def test_heic_is_read_or_names_the_extra(tmp_path, monkeypatch):
    heif = pytest.importorskip("pillow_heif")
    ramp = np.tile(np.arange(0, 256, 4, dtype=np.uint8), (32, 1))
    exif = Image.Exif()
    exif[274] = 6
    path = tmp_path / "a.heic"
    heif.from_pillow(Image.fromarray(ramp).convert("RGB")).save(path, quality=95)
    assert np.abs(read_picture(path) - ramp / 255).max() < 0.02
    heif.encode("L", (64, 32), ramp.tobytes(), path, quality=95, exif=exif.tobytes())
    assert np.abs(read_picture(path) - np.rot90(ramp, -1) / 255).max() < 0.02
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(InputError, match=r"a\.heic.*pip install .*\[formats\]"):
        read_items(path)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "gif", "bmp", "webp", "pgm"])
@pytest.mark.parametrize("kept", [0.001, 0.02, 0.6])
def test_a_truncated_picture_is_named(saved, suffix, kept):
    path = saved(RNG.integers(0, 256, (64, 64), dtype=np.uint8), f"cut.{suffix}")
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(InputError, match=f"cut.{suffix}"):
        read_items(path)


def test_a_tiff_cut_between_pages_is_not_a_shorter_one(tmp_path):
    path = tmp_path / "a.tif"
    for page in range(3):
        tifffile.imwrite(path, GREY + page, append=True)
    with tifffile.TiffFile(path) as file:
        end = file.pages[2].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(InputError, match="truncated"):
        read_items(path)


def test_a_huge_declared_size_is_refused_before_decoding(tmp_path):
    (tmp_path / "a.png").write_bytes(png_bytes(100_000, 100_000, 8, 0, [b"\0"]))
    limit = Image.MAX_IMAGE_PIXELS
    with pytest.raises(InputError, match=r"100,000x100,000 pixels.*40\.0 GB"):
        read_items(tmp_path / "a.png")
    assert limit == Image.MAX_IMAGE_PIXELS
