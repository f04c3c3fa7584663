"""YAML with line numbers, no duplicate keys, and bounded size."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats.text import decode, read_bytes

Key = tuple[str | int, ...]


@dataclass
class Document:
    data: Any
    source: str
    lines: dict[Key, int] = field(default_factory=dict)
    overridden: set[Key] = field(default_factory=set)
    inherited: dict[Key, Key] = field(default_factory=dict)  # where a value that a section inherits was written

    def where(self, key: Key) -> str:
        """'file, line 7: pairs.W-W.cutoff', with the line of the nearest enclosing key that has one."""
        for length in range(len(key), 0, -1):
            if key[:length] in self.inherited:
                key = (*self.inherited[key[:length]], *key[length:])
                break
        prefixes = [key[:length] for length in range(len(key), 0, -1)]
        if any(prefix in self.overridden for prefix in prefixes):
            place = "--set"
        else:
            place = next((f"{self.source}, line {self.lines[p]}" for p in prefixes if p in self.lines), self.source)
        return f"{place}: {'.'.join(map(str, key))}" if key else place

    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"{self.where(key)}: {message}")

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Blame bad input met inside on this key."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from None


def read_yaml(path: Path) -> Document:
    return parse_yaml(decode(read_bytes(path, limits.RECIPE_BYTES), path), str(path))


def parse_yaml(text: str, source: str) -> Document:
    document = Document(None, source)
    # YAML forbids tabs where editors put them.
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$|(?<=[:,])\t+|\t+(?=#)", lambda match: match[0].expandtabs(), text)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):  # before composing, which recurses
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.YAML_DEPTH:
                raise InputError(f"{source} is nested deeper than the limit of {limits.YAML_DEPTH} levels.")
        roots = [n for n in yaml.compose_all(text, yaml.SafeLoader) if n.value != ""]
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{source}{line}: not valid YAML ({error.problem}). Check the indentation, colons and quotes."
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{source} is not valid YAML ({' '.join(str(error).split())}).") from None
    if len(roots) > 1:
        raise InputError(f"{source}, line {roots[1].start_mark.line}: a second YAML document starts here. Keep one.")
    document.data = _Builder(document).build(roots[0], (), 0) if roots else None
    return document


@dataclass
class _Builder:
    document: Document
    nodes: int = 0

    def build(self, node: Any, key: Key, depth: int) -> Any:
        self.nodes += 1
        if self.nodes > limits.YAML_NODES or depth > limits.YAML_DEPTH:
            raise InputError(
                f"{self.document.source} expands past the limits of {limits.YAML_NODES:,} values and "
                f"{limits.YAML_DEPTH} levels. Check its aliases."
            )
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            self.document.lines |= {(*key, k): item.start_mark.line + 1 for k, item in enumerate(node.value)}
            return [self.build(item, (*key, k), depth + 1) for k, item in enumerate(node.value)]
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value in node.value:
            line = name_node.start_mark.line + 1
            if not isinstance(name_node, yaml.ScalarNode):
                raise InputError(f"{self.document.source}, line {line}: a key must be a plain name.")
            name = name_node.value
            if name in own:
                raise InputError(
                    f"{self.document.source}, line {line}: duplicate key '{name}', first given on line "
                    f"{self.document.lines[(*key, name)]}. Keep one."
                )
            if name == "<<":
                for part in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(part, yaml.MappingNode):
                        raise InputError(f"{self.document.source}, line {line}: '<<' merges only mappings.")
                    merged = self.build(part, key, depth + 1) | merged
                continue
            self.document.lines[(*key, name)] = line
            own[name] = self.build(value, (*key, name), depth + 1)
        return merged | own


def _scalar(text: str) -> Any:
    """As YAML 1.2 has it: NO is a name, 1e-3 is a number and 1:30 is text."""
    if text.lower() in ("", "~", "null"):
        return None
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    return float(text) if re.fullmatch(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?", text) else text


def yaml_text(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=False, width=100)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _list(dumper: _Dumper, items: list[Any]) -> Any:
    return dumper.represent_sequence(
        "tag:yaml.org,2002:seq", items, flow_style=not any(isinstance(i, dict) for i in items)
    )


def _text(dumper: _Dumper, text: str) -> Any:
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=None if _scalar(text) == text else "'")


_Dumper.add_representer(list, _list)
_Dumper.add_representer(str, _text)
