"""From a stated potential of another engine to the record of it that a plan keeps."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats.text import require_file
from ibi.physics.external.sources import AseSource, LammpsSource
from ibi.physics.materials.elements import elements
from ibi.sampling.external.calculator import AseCalculator
from ibi.sampling.external.lammps_potential import LammpsPotential
from ibi.sampling.external.lammps_words import words_of
from ibi.sampling.external.model import BasePotential

_OWN_CHARGES = ("reax", "comb", "streitz", "smtbq", "eim")  # styles whose charges are not fixed, and may begin at 0


def base_of(source: LammpsSource | AseSource, masses: Mapping[str, float]) -> BasePotential:
    """`masses` are those of the elements in the box, in the composition's order."""
    if isinstance(source, AseSource):
        if source.file:
            require_file(source.file)
        module, function = source.calculator.split(":")
        return AseCalculator(module, function)
    types = atom_types(source, list(masses))
    if missing := [element for element in masses if element not in types]:
        raise InputError(f"has no atom type for {missing[0]}; its types are {', '.join(types)}. Correct one of them.")
    commands = ("pair_modify", "kspace_style", "kspace_modify")
    return LammpsPotential(
        units=source.units,
        types=tuple(types),
        masses=tuple(masses.get(element) or elements()[element].mass for element in types),
        charges=_charges(source, types, list(masses)),
        pair_style=source.pair_style,
        pair_coeff=tuple(source.pair_coeff),
        others={command: line for command in commands if (line := getattr(source, command))},
        qeq=source.qeq,
        newton=source.newton,
        files=_contents(source),
    )


def atom_types(source: LammpsSource, composition: Sequence[str]) -> list[str]:
    """The element of each. Many-body styles end their pair_coeff with just this list."""
    if source.types:
        for name in (name for name in source.types if name not in elements()):
            raise InputError(f"has the type '{name}', which is no element. Give symbols, like [Si, O].")
        return source.types
    for words in (words_of(line) for line in source.pair_coeff):
        named = list(itertools.takewhile(lambda word: word in elements(), reversed(words)))[::-1]
        before = words[-len(named) - 1]
        if named and words[:2] == ["*", "*"] and (before != "NULL" or len(named) >= len(composition)):
            return named
    return list(composition)


def _charges(source: LammpsSource, types: Sequence[str], present: Sequence[str]) -> tuple[float, ...] | None:
    are_free = bool(source.qeq) or any(name in source.pair_style for name in _OWN_CHARGES)
    if source.charges is None and not are_free:
        if "coul" in source.pair_style or source.kspace_style:
            raise InputError("has Coulomb's law, and no charges. Add them, like charges: {Si: 2.4, O: -1.2}.")
        return None
    charges = source.charges or {}
    if charges.keys() - set(types) or (not are_free and set(present) - charges.keys()):
        raise InputError(f"needs one charge for each of {', '.join(present)}, and has {', '.join(charges) or 'none'}.")
    return tuple(charges.get(element, 0.0) for element in types)


def _contents(source: LammpsSource) -> dict[str, np.ndarray]:
    for path in source.files.values():
        require_file(path)
    if (size := sum(path.stat().st_size for path in source.files.values())) > limits.POTENTIAL_BYTES:
        raise InputError(f"its files have {size / 1e6:,.0f} MB; the limit is {limits.POTENTIAL_BYTES / 1e6:,.0f}.")
    return {name: np.frombuffer(path.read_bytes(), np.uint8) for name, path in source.files.items()}
