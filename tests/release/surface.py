"""All that a release promises, as lines of text. A later release may add lines, and never lose one."""

import contextlib
import dataclasses
import inspect
import io
import json
import typing
from pathlib import Path

import numpy as np
import typer.main
from pydantic import BaseModel

import ibi
from ibi.cli.main import app, main
from ibi.physics.mapping.schema import Mapping
from ibi.recipe.schema import Recipe
from ibi.recipe.states_schema import States
from tests import systems


def _arguments(label, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{label} takes {each.name}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{label} takes {each.name} in position {position}"
        if each.default is not each.empty:
            yield f"{label} defaults {each.name} to {each.default!r}"


def _required(label, names):
    """In one line, so that a new required argument loses it."""
    return f"{label} requires {', '.join(names) or 'nothing'}"


def _members(kind):
    if issubclass(kind, BaseModel):
        return [*kind.model_fields, *(name for name in dir(kind) if not hasattr(BaseModel, name))]
    return (
        [*(field.name for field in dataclasses.fields(kind)), *dir(kind)]
        if dataclasses.is_dataclass(kind)
        else dir(kind)
    )


def python_names():
    yield from (f"ibi.{name}" for name in ("__version__", "analysis", "extend") if hasattr(ibi, name))
    for module in (ibi, ibi.analysis, ibi.extend):
        for name in module.__all__:
            label, value = f"{module.__name__}.{name}", getattr(module, name)
            yield label
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{label} is a {base.__name__}" for base in value.__mro__[1:])
                continue
            yield from _arguments(label, value)
            parameters = inspect.signature(value).parameters.values()
            yield _required(label, [each.name for each in parameters if each.default is each.empty])
            if inspect.isclass(value):
                members = _members(value)
                yield from (f"{label}.{member}" for member in members if not member.startswith("_"))


def flags(command=None, label="ibi"):
    command = command or typer.main.get_command(app)
    yield label
    positional = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{label} takes {each.name} in position {k}" for k, each in enumerate(positional))
    yield _required(label, [each.opts[0] for each in command.params if each.required])
    for each in command.params:
        if each not in positional:
            values = "no" if each.is_flag else each.nargs
            yield from (f"{label} {flag} with {values} values, by default {each.default}" for flag in each.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{label} {name}")


def _schema_keys(label, annotation):
    if typing.get_origin(annotation) is typing.Literal:
        yield from (f"{label} may be {choice}" for choice in typing.get_args(annotation))
    elif inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield _required(label, [key for key, field in annotation.model_fields.items() if field.is_required()])
        for key, field in annotation.model_fields.items():
            yield f"{label}.{key}"
            if isinstance(field.default, str | int | float):
                yield f"{label}.{key} defaults to {field.default}"
            yield from _schema_keys(f"{label}.{key}", field.annotation)
    else:
        for part in typing.get_args(annotation):
            yield from _schema_keys(label, part)


def recipe_keys():
    for label, schema in (("recipe", Recipe), ("mapping", Mapping), ("states", States)):
        yield from _schema_keys(label, schema)


def key_paths(label, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{label}.{key}"
            yield from key_paths(f"{label}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(f"{label}[]", item)


def _recipes(folder):
    """Between them they bring out every key of a fit's summary, without any dynamics."""
    gas, (r, g) = systems.gas_recipe(folder), systems.gas_curve()
    pair, free = gas["pairs"]["A-A"], {"epsilon": {"start": "2 kJ/mol"}, "sigma": {"start": "0.31 nm"}}
    formula = {"target": pair["target"], "cutoff": "0.8 nm", "fit": {"form": "lennard-jones", "parameters": free}}
    reduced = {"units": "reduced", "temperature": 1, "density": 2, "pairs": {"A-A": pair | {"cutoff": 0.8}}}
    other = str(systems.write_curve(folder / "other.dat", r, g**0.9))
    models = [{"curve": other}, {"curve": other, "name": "twin"}, {"forcefield": "lost.xml", "structure": "lost.pdb"}]
    once = {"convergence": {"max_iterations": 1}}
    return {
        "derive": gas | {"analyze": ["peaks"]},
        "constrained": gas | once | {"pressure": "84 bar"},
        "states": gas | once | {"states": {"one": {}, "two": {"temperature": 310}}},
        "reduced": gas | once | reduced,
        "formula": gas | once | {"task": "refine", "pairs": {"A-A": formula}},
        "validate": {
            **{key: gas[key] for key in ("temperature", "density")},
            "task": "validate",
            "models": models,
            "pairs": {"A-A": {"target": pair["target"], "typical": {"first_peak_g": [1, 2]}}},
            "thresholds": {"rmse_g": 0.01},
        },
    }


def _json_of(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*map(str, arguments), "--json"])
    return json.loads(out.getvalue())


def summary_keys():
    """Runs in the current folder."""
    for name, recipe in _recipes(Path.cwd()).items():
        file = systems.saved(recipe, f"{name}.yaml")
        yield from key_paths(f"summary of {name}", _json_of("run", file, "-o", name))
        yield from (f"{name} writes {path.relative_to(name).as_posix()}" for path in Path(name).glob("[!i.]*/*"))
    yield from key_paths("check", _json_of("check", "derive.yaml"))
    yield from key_paths("check", _json_of("check", "validate.yaml", "--set", "models=[{curve: other.dat}]"))
    yield from key_paths("export", _json_of("export", "derive", "--format", "votca"))
    systems.write_trajectory("a.pdb", systems.triatomic_gas(frames=20)[0])
    np.savetxt("u.dat", np.transpose(systems.gas_curve()), header="r(nm) u(kT)")
    water, state = "water-oo-skinner2013", ("--density", 33.36, "--temperature", 295)
    for command in (
        ("init",),
        ("curve", water),
        ("score", "gas.dat", water, *state[:2]),
        ("rdf", "a.pdb"),
        ("sq", water, *state[:2]),
        ("sq", "a.pdb", "--q-max", 10),
        *(("analyze", name, water, *state[:2]) for name in ("peaks", "entropy")),
        *(("analyze", name, water) for name in ("phase", "lattice")),
        ("analyze", "pmf", water, *state[2:]),
        ("analyze", "kirkwood-buff", water, *state),
        ("analyze", "mayer", "u.dat", *state),
        ("analyze", "offset", "--count", 512, "--compressibility", "4.5e-10 /Pa", *state),
        ("analyze", "msd", "a.pdb", "--timestep", 1),
        ("analyze", "time-resolved", "a.pdb"),
        ("analyze", "nucleation", "a.pdb", "--baseline", "a.pdb"),
        ("analyze", "sdf", "a.pdb", "--select", "OW", "--bins", 5),
        *(("analyze", name, "a.pdb", "--select", "OW", "--cutoff", 0.8) for name in ("angles", "steinhardt")),
    ):
        yield from key_paths(" ".join(command[:2]), _json_of(*command))


PARTS = {each.__name__: each for each in (python_names, flags, recipe_keys, summary_keys)}
