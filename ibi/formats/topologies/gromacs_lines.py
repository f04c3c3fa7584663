"""The lines of a GROMACS topology, as grompp's preprocessor leaves them."""

import os
import re
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats.text import decode, read_bytes

_DEEPEST_INCLUDE = 20
_DEEPEST_MACRO = 4
_LONGEST_LINE = 200  # grompp takes 4,095 characters, and a cmap has more
_WORD = re.compile(r"\w+")
_USUAL_LIBRARY = Path("/usr/local/gromacs/share/gromacs/top")


@dataclass(frozen=True)
class TopologyLine:
    file: Path
    number: int
    text: str  # without its comment, and with its macros replaced

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.number}"


def library_folders() -> list[Path]:
    """Where grompp looks for an include that is not beside its file: in GMXLIB, and then among its own."""
    folders = [Path(folder) for folder in os.environ.get("GMXLIB", "").split(os.pathsep) if folder]
    if "GMXDATA" in os.environ:
        folders.append(Path(os.environ["GMXDATA"], "top"))
    for name in ("gmx", "gmx_mpi", "gmx_d", "gmx_mpi_d"):
        if program := shutil.which(name):
            folders.append(Path(program).resolve().parent.parent / "share" / "gromacs" / "top")
    return [*folders, _USUAL_LIBRARY]


@dataclass
class Preprocessor:
    """Reads one topology with all that it includes."""

    path: Path
    macros: dict[str, str] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)  # the includes that were not found
    skipped: list[str] = field(default_factory=list)  # the macros for want of which lines were left out
    _bytes_read: int = 0

    def lines(self) -> Iterator[TopologyLine]:
        """A line that ends in a backslash goes on in the next, even after a comment."""
        pending = ""
        for line in self._active_lines(self.path, 0):
            text = pending + line.text.rstrip()
            pending = text[:-1] + " " if text.endswith("\\") else ""
            content = text.partition(";")[0].strip()
            if content and not pending:
                yield TopologyLine(line.file, line.number, self._expanded(content, line.place))

    def _expanded(self, text: str, place: str) -> str:
        for _ in range(_DEEPEST_MACRO):
            added = sum(len(self.macros.get(word, "")) for word in _WORD.findall(text))
            if added > limits.TOPOLOGY_LINE:
                raise InputError(f"{place}: its macros add over {limits.TOPOLOGY_LINE:,} characters. Shorten them.")
            if not added:
                break
            text = _WORD.sub(lambda word: self.macros.get(word[0]) or word[0], text)
        return text

    def _active_lines(self, file: Path, depth: int) -> Iterator[TopologyLine]:
        content = read_bytes(file, limits.TOPOLOGY_BYTES)
        self._bytes_read += len(content)
        if self._bytes_read > limits.TOPOLOGY_BYTES or depth > _DEEPEST_INCLUDE:
            raise InputError(
                f"{self.path} includes more than {limits.TOPOLOGY_BYTES / 1e6:g} MB, or includes {_DEEPEST_INCLUDE} "
                f"files deep. Check that {file.name} does not include itself."
            )
        branches: list[bool] = []  # whether each open #ifdef is taken
        for number, text in enumerate(decode(content, file).split("\n"), 1):
            line = TopologyLine(file, number, text)
            if not text.lstrip().startswith("#"):
                if all(branches):
                    yield line
                continue
            directive, argument = re.findall(r"#\s*(\w*)\s*([^;]*)", text)[0]
            if directive in ("ifdef", "ifndef", "else", "endif"):
                self._branch(directive, argument.split(), branches, line)
            elif directive == "include" and all(branches):
                yield from self._included(argument.strip().strip('"<>'), file, depth)
            elif all(branches):
                self._define(directive, argument.split(), line)
        if branches:
            raise InputError(f"{file} ends inside an #ifdef. Add its #endif.")

    def _branch(self, directive: str, words: Sequence[str], branches: list[bool], line: TopologyLine) -> None:
        if directive in ("ifdef", "ifndef"):
            name = words[0] if words else ""
            if all(branches) and name not in self.macros and name not in self.skipped:
                self.skipped.append(name)
            branches.append((name in self.macros) == (directive == "ifdef"))
        elif not branches:
            raise InputError(f"{line.place}: #{directive} follows no #ifdef. Remove it.")
        elif directive == "else":
            branches[-1] = not branches[-1]
        else:
            branches.pop()

    def _define(self, directive: str, words: Sequence[str], line: TopologyLine) -> None:
        if directive == "define" and words:
            self.macros[words[0]] = " ".join(words[1:])
        elif directive == "undef" and words:
            self.macros.pop(words[0], None)
        elif directive == "error":
            raise InputError(f"{line.place} says: {' '.join(words)[:200]}")
        else:
            raise InputError(f"{line.place}: grompp knows no '#{directive[:20]}'. A comment begins with a semicolon.")

    def _included(self, name: str, includer: Path, depth: int) -> Iterator[TopologyLine]:
        for folder in (includer.parent, self.path.parent, *library_folders()):
            if os.path.isfile(folder / name):  # which is false for a name that cannot be a path
                yield from self._active_lines(folder / name, depth + 1)
                return
        self.missing.append(name[:250])


def with_short_lines(text: str) -> str:
    """A topology whose long lines are continued with backslashes."""
    lines = []
    for line in text.split("\n"):
        content, mark, comment = line.partition(";")
        pieces = textwrap.wrap(content, _LONGEST_LINE, break_long_words=False, break_on_hyphens=False)
        lines.append(" \\\n".join(pieces) + f" {mark}{comment}" if len(pieces) > 1 else line)
    return "\n".join(lines)
