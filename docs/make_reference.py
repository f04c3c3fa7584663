"""Write docs/recipe.md from the schema: python docs/make_reference.py"""

import ast
import inspect
import itertools
import typing
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ibi.recipe.mapping_schema import Mapping
from ibi.recipe.schema import Recipe
from ibi.recipe.states_schema import States

INTRODUCTION = """# Recipe reference

Generated from the schema by `docs/make_reference.py`.

Lengths, densities, energies, times and pressures carry a unit, in any usual spelling (`9 Å`, `0.0334 A^-3`,
`1 atm`). Paths are relative to the recipe. Names hold letters, digits and `_ + - .` only. `--set key.path=value`
overrides any key, and `ibi check` shows what the defaults come to.
"""


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for part in typing.get_args(annotation) for found in _sections_in(part)]


def _choices(annotation: Any) -> list[str]:
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [found for part in typing.get_args(annotation) for found in _choices(part)]


def _docstrings(section: type[BaseModel]) -> dict[str, str]:
    """Of its keys. pydantic could read them, but would then do so at the start of every command."""
    owners = (each for each in reversed(section.__mro__) if each.__module__.startswith("ibi."))
    bodies = (getattr(ast.parse(inspect.getsource(each)).body[0], "body", []) for each in owners)
    return {
        ast.unparse(key.target): ast.literal_eval(text.value)
        for body in bodies
        for key, text in itertools.pairwise(body)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def _describe(section: type[BaseModel], seen: list[type[BaseModel]], title: str) -> str:
    seen.append(section)
    rows, inner, meanings = [], [], _docstrings(section)
    for key, field in section.model_fields.items():
        text, nested = " ".join(meanings[key].split()), _sections_in(field.annotation)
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
