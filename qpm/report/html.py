"""Self-contained HTML: the comparison report, and the pieces that notebooks show."""

import base64
import io
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from qpm.common.files import PathLike, write_text
from qpm.common.text import counted, printable
from qpm.common.version import VERSION
from qpm.report import figures, tables
from qpm.report.comparison import cost_figure, sections
from qpm.report.verdict import verdict
from qpm.search.results import SearchResult

if TYPE_CHECKING:
    from qpm.matching.compare import Comparison
    from qpm.matching.database import Database

_MOST_QUERIES = 24
_MOST_ITEMS = 16


def save_report(comparison: "Comparison", path: PathLike) -> None:
    """Write a `comparison` to `path`, as one page that needs no other file and runs no script."""
    database = comparison.database
    queries = [_query(comparison, row) for row in range(min(len(comparison.truth), _MOST_QUERIES))]
    page = render(
        "report.html",
        version=VERSION,
        comparison=comparison,
        verdict=verdict(comparison),
        plot=figure_uri(cost_figure(comparison)),
        sections=sections(comparison),
        queries=queries,
        **database_context(database),
    )
    write_text(path, page)


def render(template: str, **context: Any) -> str:
    """Fill a template. Every value is escaped."""
    return str(_templates().get_template(template).render(**context))


def database_context(database: "Database") -> dict[str, Any]:
    """Return what the templates show of a database."""
    encoded = database.encoded_pixels(count=_MOST_ITEMS)
    encoders = [shard.loader.encoder for shard in database.shards]
    summary = database.summary()
    trained = any(encoder.curve for encoder in encoders)
    return {
        "summary": tables.summary_grid(summary),
        "items": len(database),
        "rotated": summary["rotated"],
        "pairs": [
            (
                database.images.names[item],
                pixels_uri(database.images.pixels[item], database.images.thumbnails[item]),
                pixels_uri(made),
            )
            for item, made in enumerate(encoded)
        ],
        "curve": figure_uri(figures.training_figure(encoders)) if trained else None,
    }


def pixels_uri(pixels: np.ndarray, thumbnail: np.ndarray | None = None) -> str:
    """Return an item, or its thumbnail, as a `data:` address of a PNG."""
    return _shades_uri(figures.as_seen(pixels, thumbnail))


def _shades_uri(shown: np.ndarray) -> str:
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray((255 * shown).round().astype(np.uint8)).save(buffer, "PNG")
    return _uri(buffer.getvalue())


def figure_uri(figure: Any) -> str:
    """Return a figure as a `data:` address of a PNG."""
    return _uri(figures.figure_bytes(figure))


def _query(comparison: "Comparison", row: int) -> dict[str, Any]:
    images, truth = comparison.database.images, comparison.truth[row]
    results = [results[row] for results in comparison.own_results()]
    sampled = next((each for each in results if each.probabilities is not None), results[0])
    return {
        "name": comparison.queries.names[row],
        **_views(sampled, None),
        "truth": "no match" if truth is None else f"item {truth} ({images.names[truth]})",
        "answers": [_answer(result, truth) for result in results],
        "histogram": figure_uri(figures.evidence_figure(sampled, comparison.exact_shares[row])),
    }


def _answer(result: SearchResult, truth: int | None) -> dict[str, Any]:
    return {
        "headline": figures.headline(result),
        "remarks": tables.remarks(result),
        "matches": [
            {
                "name": match.name,
                **_views(result, match.item),
                "evidence": figures.evidence(match),
                "right": match.item == truth,
            }
            for match in result.ranking[: figures.SHOWN_MATCHES]
        ],
    }


def _views(result: SearchResult, item: int | None) -> dict[str, str | None]:
    assert result.pictures is not None
    seen, held = figures.views(result.pictures, item)
    return {"picture": _shades_uri(seen), "held": None if held is None else _shades_uri(held)}


def _uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


@cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qpm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(text=printable, counted=counted)
    return environment
