"""The recipe as a JSON Schema, with which an editor completes keys and marks wrong ones."""

import ast
import inspect
import itertools
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from ibi.inputs.schema import Schema
from ibi.recipe.schema import Recipe

FILE_NAME = "ibi-recipe.schema.json"
_TITLE = "An ibi recipe"
_WORD = {"type": ["string", "number"]}


def key_meanings(section: type[BaseModel]) -> dict[str, str]:
    """The docstrings of its keys. pydantic could read them, but would then do so at the start of every command."""
    owners = (owner for owner in reversed(section.__mro__) if owner.__module__.startswith("ibi."))
    bodies = (getattr(ast.parse(inspect.getsource(owner)).body[0], "body", []) for owner in owners)
    return {
        ast.unparse(key.target): " ".join(ast.literal_eval(text.value).split())
        for body in bodies
        for key, text in itertools.pairwise(body)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


class _AsWritten(GenerateJsonSchema):
    """pydantic describes values as they are once read. A recipe may also hold their short forms."""

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        section, full = schema["cls"], super().model_schema(schema)
        for key, meaning in key_meanings(section).items():
            full["properties"][key]["description"] = meaning
        is_short = section.expand.__func__ is not Schema.expand.__func__  # type: ignore[attr-defined]
        return full | {"type": ["object", "null", *(["string", "number", "array"] * is_short)]}

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        full = super().function_before_schema(schema)
        inner = schema["schema"]
        while inner["type"] == "function-before":
            inner = inner["schema"]
        if inner["type"] == "model-fields":
            return full
        return {"anyOf": [full, _WORD, *([{"type": "array", "items": _WORD}] * (full.get("type") == "object"))]}

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        return super().str_schema(schema) | _WORD

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])  # defaults are in internal units, and the meanings state them

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    """It knows the keys and their kinds. Units, files and physics are left to `ibi check`."""
    schema = Recipe.model_json_schema(schema_generator=_AsWritten)
    del schema["$defs"]["Bead"]["required"]  # an element of a composition needs no mass
    return schema | {"$schema": _AsWritten.schema_dialect, "title": _TITLE}


def is_replaceable(path: Path) -> bool:
    """Whether `path` is free, or holds such a schema from any release."""
    try:
        return not path.exists() or json.loads(path.read_bytes())["title"] == _TITLE
    except (OSError, ValueError, LookupError, TypeError):
        return False
