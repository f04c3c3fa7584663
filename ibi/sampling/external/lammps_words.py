"""What may stand after a LAMMPS command that defines a potential: words that can begin no other command."""

import re

from ibi.core import limits
from ibi.core.errors import InputError

_PLAIN = re.compile(r"[\w.*+/,:=()^-]+", re.ASCII)
_QUOTED = re.compile(r'"[\w.*+/,:=()^;\- ]+"', re.ASCII)  # a formula, for the pair style lepton
_OUTSIDE = re.compile(r"^\"?(?:/|[A-Za-z]:)|\.\.")
_TYPES = re.compile(r"\d{0,4}\*\d{0,4}|\d{1,4}")
_CHARGE_FIXES = ("qeq/", "acks2/", "qtpie/")
_RUN_PYTHON = ("python", "mliappy", "unified")  # the last two are models of the pair style mliap


def words_of(line: str) -> list[str]:
    """What stands between double quotes is one word, and keeps them."""
    if len(line) > limits.LAMMPS_LINE:
        raise InputError(f"has {len(line):,} letters; the limit is {limits.LAMMPS_LINE:,}. Put its numbers in a file.")
    if not line.replace("\t", " ").isprintable():
        raise InputError("must be one line. Give several pair_coeff as a list; no other command can be added.")
    return re.findall(r'"[^"]*"(?!\S)|\S+', line)


def check_line(command: str, line: str) -> None:
    """LAMMPS takes $ for a variable, & for a line that goes on and # for a comment, and quotes can span lines."""
    words = words_of(line)
    for word in words:
        if _OUTSIDE.search(word):
            raise InputError(f"{word[:200]} is no file that exists. Check the path.")
        if not (_PLAIN.fullmatch(word) or _QUOTED.fullmatch(word)):
            raise InputError(
                f"cannot hold {word[:60]!r}. Write out the numbers and names, without variables, comments or other "
                "commands; and check the path of any file."
            )
    if not words:
        raise InputError("is empty. Give what follows the command in a LAMMPS input.")
    if command == "pair_coeff" and not (len(words) > 1 and all(map(_TYPES.fullmatch, words[:2]))):
        raise InputError(f"must begin with two atom types, like '* *' or '1 2'; got '{line[:60]}'.")
    if command == "qeq" and not words[0].startswith(_CHARGE_FIXES):
        raise InputError("must be a fix that equilibrates charges, like 'qeq/reaxff 1 0 10 1e-6 reaxff'.")


def runs_python(pair_style: str) -> bool:
    return any(word.strip('"').split("/")[0] in _RUN_PYTHON for word in words_of(pair_style))


def file_name_for(word: str) -> str:
    """One that is a plain word in the folder where LAMMPS runs. Its ending is kept, since some styles go by that."""
    name = re.split(r"[/\\]", word.strip('"'))[-1]
    return re.sub(r"\.\.+|^\.|[^\w.+-]", "_", name, flags=re.ASCII)[-100:] or "_"


def types_in(word: str, count: int) -> range:
    """Those that a word like 2, * or 2* stands for, counted from 1."""
    low, star, high = word.partition("*")
    return range(int(low or 1), min(int(high or count) if star else int(low), count) + 1)
