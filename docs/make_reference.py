"""Write docs/recipe.md from the schema: python docs/make_reference.py"""

import typing
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ibi.physics.mapping.schema import Mapping
from ibi.recipe.editor_schema import key_meanings
from ibi.recipe.schema import Recipe
from ibi.recipe.states_schema import States

INTRODUCTION = """# Recipe reference

Generated from the schema by `docs/make_reference.py`.

Lengths, densities, energies, times and pressures carry a unit, in any usual spelling (`9 Å`, `0.0334 A^-3`,
`1 atm`). Paths are relative to the recipe. Names hold letters, digits and `_ + - .` only. `--set key.path=value`
overrides any key, and `ibi check` shows what the defaults come to.

`ibi init` also writes `ibi-recipe.schema.json`, and names it in the recipe's first line. An editor with the YAML
language server then completes keys, explains them and marks wrong ones. Copy that line into any recipe beside it.
"""


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for part in typing.get_args(annotation) for found in _sections_in(part)]


def _choices(annotation: Any) -> list[str]:
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [found for part in typing.get_args(annotation) for found in _choices(part)]


def _describe(section: type[BaseModel], seen: list[type[BaseModel]], title: str) -> str:
    seen.append(section)
    rows, inner, meanings = [], [], key_meanings(section)
    for key, field in sorted(section.model_fields.items(), key=lambda entry: not entry[1].is_required()):
        text, nested = meanings[key], _sections_in(field.annotation)
        text += "".join(f" See [{each.__name__}](#{each.__name__.lower()})." for each in nested)
        if len(choices := _choices(field.annotation)) > 1:
            text += f" Choices: {', '.join(f'`{choice}`' for choice in choices)}."
        plain = isinstance(field.default, str | int | float)
        default = "required" if field.is_required() else f"`{str(field.default).lower()}`" if plain else ""
        rows.append(f"| `{key}` | {default} | {text} |\n")
        inner += nested
    head = f"\n{title}\n\n{' '.join((section.__doc__ or '').split())}\n\n| Key | Default | Meaning |\n|---|---|---|\n"
    parts = (_describe(each, seen, f"### {each.__name__}") for each in inner if each not in seen)
    return head + "".join(rows) + "".join(parts)


def reference() -> str:
    seen: list[type[BaseModel]] = []
    files = {"A recipe": Recipe, "A mapping, for `ibi map`": Mapping, "A list of states, for `ibi analyze`": States}
    return INTRODUCTION + "".join(_describe(schema, seen, f"## {title}") for title, schema in files.items())


if __name__ == "__main__":
    Path(__file__).with_name("recipe.md").write_text(reference(), encoding="utf-8")
