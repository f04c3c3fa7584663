"""The manual as a site that works offline: make docs"""

from importlib import metadata
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

ROOT = Path(__file__).parents[1]

project, release = "ibi", metadata.version("ibi")
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"  # docstrings quote names as Markdown does
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"exclude-members": "model_config"}  # Pydantic's
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"  # which browsers draw themselves, so no script is fetched


def _equation(writer: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    drawn = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div style="overflow-x: auto; padding: .4em 0">{drawn}</div>' if is_block else drawn)
    raise nodes.SkipNode


def _with_readme(app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        source[0] = readme.replace("](docs/", "](").replace("](data/README.md", "](data.md") + source[0]


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_equation, None), (_equation, None))
    app.connect("source-read", _with_readme)
