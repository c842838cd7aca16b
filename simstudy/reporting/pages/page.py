"""Self-contained HTML pages in one style.

A package keeps its templates in its own ``templates/`` folder. They extend ``page.html``::

    {% extends "page.html" %}
    {% block content %}
    <h2>{{ name | parameter }}</h2>
    <figure>{{ picture }}<figcaption>...</figcaption></figure>
    {% endblock %}

and are filled and written like this::

    with figure(6, 3.5) as canvas:
        canvas.subplots().plot(x, y)
        picture = embed(canvas, "What the picture shows")
    write(path, render("fit.html", "simstudy.fitting", title="...", picture=picture, name="beta_1"))

Everything given to a template is escaped. Pass users' text through `tables.escape.plot` before
drawing it.
"""

from __future__ import annotations

import io
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

from simstudy.engine.store import files
from simstudy.engine.store.contents import PAGE_MARK, is_our_page
from simstudy.errors import InputError
from simstudy.reporting.charts.style import MISSING_GLYPHS
from simstudy.reporting.tables import escape

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render(template: str, package: str = __package__, /, **context: object) -> str:
    """Fill a template from ``package``'s ``templates/`` folder.

    ``page.html`` needs ``title`` and has the blocks ``style`` (more CSS), ``lead`` (under the
    title) and ``content``. The filter ``parameter`` spells a parameter's name in Greek.
    """
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(
            [jinja2.PackageLoader(package), jinja2.PackageLoader(__package__)]
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["parameter"] = lambda name: Markup(escape.html_parameter(name))
    return environment.get_template(template).render(context)


def write(path: Path, html: str) -> Path:
    """Write a page whole or not at all, and return its path. It replaces only simstudy's pages."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'report.html'}.")
    draft = files.draft_path(path.parent, "page")
    try:
        if PAGE_MARK in html and path.exists() and path.stat().st_size and not is_our_page(path):
            raise InputError(f"{path} was not written by simstudy. Move it, or name another file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(html, encoding="utf-8", errors="backslashreplace")
        files.put_in_place(draft, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        files.discard(draft)
    return path


def embed(canvas: Figure, description: str) -> Markup:
    """Return a figure as inline SVG, with a description for screen readers."""
    buffer = io.StringIO()
    with warnings.catch_warnings():
        # The browser draws the text, with fonts that matplotlib may lack.
        warnings.filterwarnings("ignore", MISSING_GLYPHS)
        if engine := canvas.get_layout_engine():  # once, where every savefig would do it anew
            engine.execute(canvas)
            canvas.set_layout_engine(None)
        canvas.savefig(buffer, format="svg", dpi=200)
    svg = buffer.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>|<!--.*?-->", "", svg, flags=re.DOTALL)
    svg = re.sub(r"<[^>]*>\s*(?=<)|<[^>]*>", _shortened, svg[svg.index("<svg") :])
    labelled = Markup('<svg role="img" aria-label="{}"').format(description)
    return labelled + Markup(svg.removeprefix("<svg"))


def _shortened(found: re.Match[str]) -> str:
    """Strip an SVG tag of what a page does not need, which is about half of it."""
    tag = " ".join(found[0].split())
    # Group names such as "axes_1" would repeat from figure to figure; the page sets the font.
    tag = re.sub(
        r'(?<=<g) id="[^"]*"|(; )?font-family: [^;"]*| transform="rotate\(-0 [^"]*"', "", tag
    )
    # Hundredths of a point are plenty, but not for the scale factors of an image.
    return tag if tag.startswith("<image") else re.sub(r"(?<=\d\.\d\d)\d+", "", tag)
