"""Stack the electrodes and the separator into one grid of whole-cell codes."""

from collections.abc import Mapping

import numpy as np

from ionweave.geometry.cross_section import porous_section, resolved_section
from ionweave.geometry.layers import separator_layers, uniform_layers
from ionweave.geometry.limits import check_voxels
from ionweave.geometry.overrides import as_modelled
from ionweave.geometry.phases import ACTIVE, FIRST_CODE, POROUS, Sample
from ionweave.geometry.surface import area_factors
from ionweave.geometry.tables import ElectrodeTable, SeparatorTable
from participants.geometry.cell import AREA_STEPS, Grid
from participants.materials.parameters import CellParameters


def stack_grid(
    samples: Mapping[str, Sample],
    tables: Mapping[str, ElectrodeTable],
    separator: SeparatorTable,
    parameters: CellParameters,
    notes: list[str],
) -> Grid:
    """`samples` holds the resolved sides. The anode is mirrored to face the separator."""
    if samples:
        section, columns = resolved_section(samples, tables, notes)
    else:
        modelled = {side: as_modelled(table) for side, table in tables.items()}
        section = porous_section(modelled, parameters.cathode.thickness)
    beside = {side: sample.spacing[0] for side, sample in samples.items()}
    widths = separator_layers(separator, parameters.separator.thickness, beside)
    codes = np.full(len(widths), FIRST_CODE["separator"] + POROUS, np.uint8)
    rows = {}
    for side, table in tables.items():
        own_widths, own_codes = uniform_layers(table, parameters.electrode(side).thickness)
        count = len(samples[side].codes) if side in samples else 0
        own_widths = np.append(np.full(count, beside.get(side, 0.0)), own_widths)
        own_codes = np.append(np.zeros(count, np.uint8), own_codes) + np.uint8(FIRST_CODE[side])
        if side == "anode":
            rows[side] = slice(len(own_widths) - count, len(own_widths))
            widths, codes = np.append(own_widths[::-1], widths), np.append(own_codes[::-1], codes)
        else:
            rows[side] = slice(len(widths), len(widths) + count)
            widths, codes = np.append(widths, own_widths), np.append(codes, own_codes)

    shape = (len(widths), *section.counts)
    check_voxels(shape, "Crop or coarsen the electrodes, or use fewer elements.", key="cathode")
    labels = np.empty(shape, np.uint8)
    labels.T[...] = codes
    smooth = [side for side in samples if tables[side].surface == "smooth"]
    factors = tuple(np.full(shape, AREA_STEPS, np.uint8) for _ in shape) if smooth else None
    for side, sample in samples.items():
        voxels = sample.codes[::-1] if side == "anode" else sample.codes
        for axis, taken in enumerate(columns[side], 1):
            if len(taken) != voxels.shape[axis]:
                voxels = voxels.take(taken, axis)
        labels[rows[side]] += voxels
        if factors and side in smooth:
            spacing = (sample.spacing[0], *np.divide(section.widths, section.counts))
            weighed = area_factors(voxels >= ACTIVE, spacing, max(sample.spacing))
            for factor, own in zip(factors, weighed, strict=True):
                factor[rows[side]] = own
    across = (np.linspace(0, w, n + 1) for w, n in zip(section.widths, section.counts, strict=True))
    return Grid((np.append(0.0, np.cumsum(widths)), *across), labels, factors)
