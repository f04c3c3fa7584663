"""All that `ibi map` has measured, and its files."""

from dataclasses import dataclass
from pathlib import Path

from ibi.core.arrays import Floats
from ibi.core.geometry import GEOMETRIES
from ibi.formats.atomic import write_file
from ibi.formats.curves.distributions import neighbours_comment
from ibi.formats.curves.tables import csv_text
from ibi.measure.of_distributions import of_rdfs
from ibi.physics.interfaces.kinds import KnownTension
from ibi.physics.interfaces.layer import Layer
from ibi.physics.many_body.terms import ManyBodyTerm
from ibi.report.charts import Line, Panel, draw
from ibi.structure.rdf import RDF
from ibi.system.beads import readings_of
from ibi.workflows.map.tallies import Histogram, Sizes

HOTTER_FOLDER = "targets/hotter"


@dataclass(frozen=True, eq=False)
class MappedLayer:
    layer: Layer
    tension: KnownTension | None


@dataclass(frozen=True, eq=False)
class MappedTargets:
    frames: int
    rdfs: dict[str, RDF]  # none for a lone molecule
    histograms: dict[str, Histogram]
    sizes: dict[str, Sizes]
    many_body: dict[str, ManyBodyTerm]
    has_forces: bool
    layer: MappedLayer | None = None
    diffusion: dict[str, str] | None = None  # as a recipe states it
    hotter: "MappedTargets | None" = None

    def envelope(self, pair: str) -> Floats | float:
        """What a layer's profiles alone make of that g(r)."""
        if self.layer is None:
            return 1.0
        first, second = readings_of(pair, 2, self.layer.layer.profiles)[0]
        return self.layer.layer.envelope(first, second, self.rdfs[pair].r)


def write_targets(found: MappedTargets, out: Path) -> None:
    _write_curves(found, out / "targets")
    if found.hotter:
        _write_curves(found.hotter, out / HOTTER_FOLDER)
    if panels := _panels(found):  # a rigid molecule has none
        write_file(out / "targets.png", draw(panels))


def _write_curves(found: MappedTargets, folder: Path) -> None:
    for name, rdf in found.rdfs.items():
        measured = of_rdfs({name: rdf})
        write_file(folder / f"{name}.csv", csv_text(measured.columns, measured.comments))
    for name, histogram in found.histograms.items():
        x, p, _ = histogram.density()
        comments = [neighbours_comment(found.many_body[name].radius)] if histogram.kind == "triplet" else []
        write_file(folder / f"{name}.csv", csv_text({GEOMETRIES[histogram.kind].axis.column: x, "p": p}, comments))


def _panels(found: MappedTargets) -> list[Panel]:
    lines = [Line(rdf.r, rdf.g, rdf.error, name) for name, rdf in found.rdfs.items()]
    if found.hotter:
        lines += [Line(rdf.r, rdf.g, rdf.error, f"{name}, hotter") for name, rdf in found.hotter.rdfs.items()]
    panels = [Panel("r (nm)", "g(r)", lines, level=1)] if lines else []
    if found.layer:
        layer = found.layer.layer
        lines = [Line(layer.grid.centres, values, layer.errors[name], name) for name, values in layer.profiles.items()]
        panels.append(Panel("distance from the middle (nm)", "beads per nm³", lines))
    for kind in dict.fromkeys(histogram.kind for histogram in found.histograms.values()):
        own = {name: histogram.density() for name, histogram in found.histograms.items() if histogram.kind == kind}
        lines = [Line(x, p, label=name) for name, (x, p, _) in own.items()]
        panels.append(Panel(f"{kind.replace('_', ' ')} ({GEOMETRIES[kind].axis.unit})", "probability density", lines))
    return panels
