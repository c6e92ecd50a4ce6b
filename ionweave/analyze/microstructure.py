"""The measures of one electrode's voxels."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ionweave.analyze.transport import effective_conductivity
from ionweave.geometry.phases import ACTIVE, BINDER, COLLECTOR, PORE, Sample, count_codes
from ionweave.geometry.surface import area_factors, surface_area
from ionweave.geometry.topology import Mask, joined_to, look_up
from participants.geometry.cell import Region


def _before_collector(sample: Sample) -> Sample:
    """The layers up to the first that holds any collector."""
    has_collector = [bool((layer == COLLECTOR).any()) for layer in sample.codes]
    return Sample(sample.codes[: int(np.argmax(has_collector)) or None], sample.spacing)


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


class Microstructure:
    """Fractions and areas are per volume of electrode. `regions` are by the sample's codes."""

    def __init__(self, sample: Sample, regions: Mapping[int, Region], *, smooth: bool) -> None:
        self.sample, self.regions, self._smooth = _before_collector(sample), regions, smooth
        codes = self.sample.codes
        self.thickness = len(codes) * sample.spacing[0]
        self.fractions = count_codes(codes) / codes.size
        """By code, like the next two."""
        self.wired = self._connected(sample, "conductivity", -1)
        self.wetted = self._connected(sample, "porosity", 0)

    def _connected(self, whole: Sample, path: str, end: int) -> np.ndarray:
        from scipy import ndimage

        passes = [code in self.regions and getattr(self.regions[code], path) for code in range(256)]
        clusters = ndimage.label(look_up(np.array(passes, bool), whole.codes))[0]
        codes = self.sample.codes
        return count_codes(codes[joined_to(clusters, clusters[end])[: len(codes)]]) / codes.size

    @cached_property
    def _factors(self) -> list[Any] | None:
        codes, spacing = self.sample.codes, self.sample.spacing
        return area_factors(codes >= ACTIVE, spacing, max(spacing)) if self._smooth else None

    def _area(self, solid: Mask, other: Mask) -> float:
        codes, spacing = self.sample.codes, self.sample.spacing
        volume = codes.size * math.prod(spacing)
        return surface_area(solid, other, spacing, self._factors) / volume

    def surface(self, code: int) -> float:
        """1/m: one active material's, against all that is not active."""
        return self._area(self.sample.codes == code, self.sample.codes < ACTIVE)

    def reacting_surface(self, code: int) -> float:
        """1/m: each face counts by the porosity of what it touches."""
        codes = self.sample.codes
        return sum(
            self.regions[other].porosity * self._area(codes == code, codes == other)
            for other in (PORE, BINDER)
            if self.fractions[other]
        )

    @cached_property
    def pore_efficiency(self) -> float:
        """Effective over bulk diffusivity, through the pores alone."""
        return effective_conductivity(self.sample, {PORE: 1.0})

    def transport_efficiency(self) -> float:
        """Through pores and binder."""
        through_binder = self.regions[BINDER].transport_efficiency
        if not (through_binder and self.fractions[BINDER]):
            return self.pore_efficiency
        return effective_conductivity(self.sample, {PORE: 1.0, BINDER: through_binder})

    def conductivity(self) -> float:
        """S/m, over the layers that hold any solid."""
        codes = self.sample.codes
        first = next(
            k for k, layer in enumerate(codes) if layer.max() >= ACTIVE or k + 1 == len(codes)
        )
        solids = {c: region.conductivity for c, region in self.regions.items() if self.fractions[c]}
        return effective_conductivity(Sample(codes[first:], self.sample.spacing), solids)

    def measures(self, materials: list[str]) -> dict[str, Any]:
        """What `ionweave analyze` prints, in SI units. None stands for what is not defined."""
        dimension = self.sample.codes.ndim

        def of_particles(fraction: float, area: float) -> dict[str, float | None]:
            return {
                "active_fraction": fraction,
                "surface_area_per_volume": area,
                "particle_radius": ratio(dimension * fraction, area),
            }

        codes = range(ACTIVE, ACTIVE + len(materials))
        fractions = [float(self.fractions[code]) for code in codes]
        areas = [self.surface(code) for code in codes]
        porosity = float(self.fractions[PORE])
        measures: dict[str, Any] = {
            "thickness": self.thickness,
            "porosity": porosity,
            "binder_fraction": float(self.fractions[BINDER]),
            **of_particles(sum(fractions), sum(areas)),
            "reacting_area_per_volume": sum(map(self.reacting_surface, codes)),
            "tortuosity_factor": ratio(porosity, self.pore_efficiency),
            "connected_pore_share": ratio(float(self.wetted[PORE]), porosity),
            "connected_active_share": ratio(float(self.wired[ACTIVE:].sum()), sum(fractions)),
        }
        if len(materials) > 1:
            each = map(of_particles, fractions, areas)
            measures["materials"] = dict(zip(materials, each, strict=True))
        return measures
