"""A serialised OpenMM System as arrays. Its XML is read directly, which is ten times quicker than asking OpenMM."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.kernels.virtual_sites import Sites


def numbers(parent: Element, path: str, names: Sequence[str]) -> Floats:
    """Those attributes of each element at `path`, shaped (elements, names)."""
    rows = [[element.attrib[name] for name in names] for element in parent.iterfind(path)]
    return np.array(rows, dtype=float).reshape(len(rows), len(names))


def members(parent: Element, path: str, count: int) -> Ints:
    return numbers(parent, path, [f"p{k + 1}" for k in range(count)]).astype(np.int64)


def parameters(force: Element, path: str) -> Floats:
    """Of each particle or term of a custom force."""
    first = force.find(path)
    names = [name for name in (first.attrib if first is not None else ()) if name.startswith("param")]
    return numbers(force, path, [f"param{k + 1}" for k in range(len(names))])


def is_set(element: Element, name: str) -> bool:
    return element.get(name, "0") != "0"


def sites_of(system: Element) -> Sites | None:
    found = {k: _site(particle[0]) for k, particle in enumerate(system.iterfind("Particles/Particle")) if len(particle)}
    if not found:
        return None

    def depth(particle: int) -> int:
        return 1 + max(map(depth, found[particle][0])) if particle in found else 0

    order = sorted(found, key=depth)
    builders, weights, in_frame, places = zip(*(found[particle] for particle in order), strict=True)
    start = np.cumsum([0, *map(len, builders)])
    return Sites(
        np.array(order), start, np.concatenate(builders), np.concatenate(weights), np.array(in_frame), np.array(places)
    )


def _site(site: Element) -> tuple[list[int], list[list[float]], bool, list[float]]:
    """Its builders, their weights, and its place, as `Sites` holds them."""
    value = {name: float(text) for name, text in site.attrib.items()}
    counted = range(1, 1 + sum(name[0] == "p" and name[1:].isdigit() for name in value))
    builders = [int(value[f"p{k}"]) for k in counted]
    if site.tag in ("TwoParticleAverageSite", "ThreeParticleAverageSite"):
        return builders, [[value[f"w{k}"], 0.0, 0.0] for k in counted], False, [0.0, 0.0, 0.0]
    if site.tag == "OutOfPlaneSite":
        second, third = value["w12"], value["w13"]
        weights = [[1 - second - third, -1.0, -1.0], [second, 1.0, 0.0], [third, 0.0, 1.0]]
        return builders, weights, False, [0.0, 0.0, value["wc"]]
    if site.tag == "LocalCoordinatesSite":
        weights = [[value[f"w{axis}{k}"] for axis in "oxy"] for k in counted]
        return builders, weights, True, [value[f"pos{k}"] for k in (1, 2, 3)]
    raise InputError(f"a {site.tag} cannot be placed in a liquid's box. Build that site from its own molecule.")
