"""Self-contained HTML pages: everything is escaped, and nothing is fetched.

A page's template extends ``base.html.jinja``, which needs a ``title`` and fills the block
``content``. ``macros.html.jinja`` has ``figure(image, caption)`` and ``table(frame, caption)``.
"""

import base64
import hashlib
import math
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render_page(template: str, **values: Any) -> str:
    """The text of a template in ``report/templates``. A missing value is an error."""
    return _environment().get_template(template).render(links_script=script("links.js"), **values)


def script(name: str) -> dict[str, str]:
    """A script's ``text``, and the ``digest`` by which a page allows it and no other."""
    text = Path(__file__).with_name("templates").joinpath(name).read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode("ascii")
    return {"text": text, "digest": f"sha256-{digest}"}


def embedded(image: "Figure | Path") -> str:
    """A figure, or a saved PNG file, as a data address."""
    if isinstance(image, Path):
        png = image.read_bytes()
    else:
        from switchid.report.style import png_bytes

        png = png_bytes(image)
    return "data:image/png;base64," + base64.b64encode(png).decode("ascii")


def cell(value: Any, digits: int = 4) -> str:
    """A value as a table shows it: numbers to ``digits`` figures, and a dash for none."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):.{digits}g}"
    return str(value)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(embedded=embedded, cell=cell)
    return environment
