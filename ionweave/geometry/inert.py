"""Find the cells that electrons or ions cannot reach, and give them regions of their own."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from coupling.step import Array
from ionweave.errors import InputError
from ionweave.geometry.phases import Codes, count_codes
from ionweave.geometry.topology import Mask, Topology, joined_to, look_up
from participants.geometry.cell import Region
from participants.setup import SIDES

_NO_ELECTRONS, _NO_IONS = 1, 2
_STATES = 4
_MOSTLY = 0.5


def _where(codes: Codes, regions: Mapping[int, Region], test: Callable[[Region], bool]) -> Mask:
    return look_up(np.array([c in regions and test(regions[c]) for c in range(256)]), codes)


def _electrolyte(codes: Codes, regions: Mapping[int, Region], topology: Topology) -> Mask:
    """The one body of electrolyte that fills most of the separator."""
    wet = _where(codes, regions, lambda region: region.porosity > 0)
    if not wet.any():
        raise InputError("the cell holds no electrolyte", remedy="Name its pores in labels.")
    clusters = topology.clusters(wet)
    seeds = clusters[_where(codes, regions, lambda r: r.layer == "separator" and r.porosity > 0)]
    seeds = seeds if seeds.size else clusters[wet]
    return clusters == np.bincount(seeds).argmax()


def _wired(side: str, codes: Codes, regions: Mapping[int, Region], topology: Topology) -> Mask:
    clusters = topology.clusters(
        _where(codes, regions, lambda region: region.layer == side and region.conductivity > 0)
    )
    return joined_to(clusters, clusters[topology.terminal(side)])


def _check_reacts(side: str, active: Mask, electrolyte: Mask, topology: Topology) -> None:
    if not active.any():
        raise InputError(
            "the active material does not percolate: none of it has a connected path to the "
            "current collector, the face opposite the separator",
            remedy="Check labels and through_plane_axis, and crop away any empty margin.",
            key=side,
        )
    if not topology.touch(active, electrolyte):
        raise InputError(
            "the pores do not percolate: no connected active material touches electrolyte that "
            "has a path to the separator",
            remedy="Check labels, through_plane_axis and binder_porosity.",
            key=side,
        )


def _cut_off(region: Region, state: int) -> Region:
    if state & _NO_ELECTRONS:
        region = replace(region, name=f"{region.name}, unconnected", conductivity=0.0)
    if state & _NO_IONS:
        region = replace(
            region, name=f"{region.name}, closed", porosity=0.0, transport_efficiency=0.0
        )
    return region


def _states(
    codes: Codes, regions: Mapping[int, Region], topology: Topology, models: Mapping[str, str]
) -> Codes:
    electrolyte = _electrolyte(codes, regions, topology)
    states = np.zeros(codes.shape, np.uint8)
    np.putmask(states, _where(codes, regions, lambda r: r.porosity > 0) & ~electrolyte, _NO_IONS)
    reacting = _where(codes, regions, lambda region: region.phase == "active")
    wired = []
    for side in SIDES:
        if models[side] == "resolved":
            wired.append(_wired(side, codes, regions, topology))
            _check_reacts(side, wired[-1] & reacting, electrolyte, topology)
    if len(wired) == 2 and topology.touch(*wired):
        raise InputError(
            "the anode touches the cathode, which is a short circuit",
            remedy="Leave electrolyte or separator between them.",
            key="cathode",
        )
    loose = _where(
        codes, regions, lambda r: r.conductivity > 0 and models.get(r.layer) == "resolved"
    )
    for connected in wired:
        loose &= ~connected
    return states + loose


def label_regions(
    codes: Codes, regions: Mapping[int, Region], topology: Topology, models: Mapping[str, str]
) -> tuple[Codes, tuple[Region, ...]]:
    """Each cell's index into the regions that occur."""
    states = np.zeros(codes.shape, np.uint8)
    if "resolved" in models.values():
        states = _states(codes, regions, topology, models)
    # Codes and states together would not fit a byte; the at most 45 codes that occur do.
    present = np.flatnonzero(count_codes(codes))
    ranks = np.zeros(256, np.uint8)
    ranks[present] = np.arange(len(present))
    combined = look_up(ranks, codes) * np.uint8(_STATES) + states
    used = np.flatnonzero(count_codes(combined))
    ranks[used] = np.arange(len(used))
    found = tuple(_cut_off(regions[present[k // _STATES]], k % _STATES) for k in used)
    return look_up(ranks, combined), found


def inert_notes(side: str, regions: tuple[Region, ...], volumes: Array) -> list[str]:
    """The shares of a resolved electrode's phases that take no part."""

    def share(phase: str, cut: str) -> float | None:
        own = [
            (cut in region.name, volume)
            for region, volume in zip(regions, volumes, strict=True)
            if (region.layer, region.phase) == (side, phase)
        ]
        return sum(v for is_cut, v in own if is_cut) / sum(v for _, v in own) if own else None

    notes = []
    for name, phase, cut, goal in (
        ("active material", "active", ", unconnected", "collector"),
        ("pore volume", "pore", ", closed", "separator"),
        ("binder", "binder", ", unconnected", "collector"),
        ("binder", "binder", ", closed", "separator"),
    ):
        part = share(phase, cut)
        if part:
            note = f"{side}: {100 * part:.3g}% of the {name} is inert, with no path to the {goal}"
            if part >= _MOSTLY and phase != "binder":
                note += ": it does not percolate. Check labels and through_plane_axis"
            notes.append(note)
    return notes
