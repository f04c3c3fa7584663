"""One HTML file that opens offline."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jinja2 import Environment, PackageLoader, StrictUndefined

from ibi.core.formatting import TextTable
from ibi.runs.provenance import Provenance


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    figures: Mapping[str, bytes] = field(default_factory=dict)  # PNG by its description
    tables: Sequence[TextTable] = ()


def what_was_read(accounts: Sequence[str]) -> list[Section]:
    return [Section("What was read", [f"{line}." for line in accounts])] if accounts else []


def render(
    title: str,
    verdict: str,
    good: bool,
    sections: Sequence[Section],
    provenance: Provenance,
    warnings: Sequence[str] = (),
) -> str:
    environment = Environment(loader=PackageLoader("ibi.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template("page.html").render(
        title=title, verdict=verdict, good=good, sections=sections, provenance=provenance, warnings=warnings
    )
