"""Input scripts for other programs, from their templates."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def script(template: str, **values: Any) -> str:
    # These are scripts, not pages: values are numbers or checked names, and Python gets them as JSON.
    environment = Environment(
        loader=PackageLoader("ibi.exports"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(template).render(values)
