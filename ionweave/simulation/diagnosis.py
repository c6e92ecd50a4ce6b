"""Tell a cell that cannot go on from a solver that cannot."""

from collections.abc import Iterator

from ionweave.simulation.measures import (
    CONCENTRATION,
    CURRENT,
    PEAK_CONCENTRATION,
    VOLTAGE,
    Measures,
    lithiated_by_discharge,
)
from ionweave.simulation.schedule import control_of
from ionweave.simulation.trials import Trials
from participants.materials.saturation import Saturation
from participants.setup import Setup

FULL, EMPTY = 0.99, 0.005
DEPLETED_SHARE, DRY_SHARE = 0.01, 1e-7
CHOKED_SHARE = 0.1
"""Of the initial diffusivity or conductivity. Fits fall towards zero in concentrated salt."""


class Halt(Exception):
    """The run ends here, "stopped" for a physical reason or "failed"."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


def exhausted(setup: Setup, measures: Measures, current: float) -> Iterator[str]:
    """What the cell has run out of, for a current of this sign."""
    if current == 0:
        return
    for title, filling in lithiated_by_discharge(setup).items():
        if filling * current > 0:
            if measures.get(f"{title} maximum surface stoichiometry", 0.0) > FULL:
                yield f"the {title.lower()}'s particle surfaces are full"
        elif measures.get(f"{title} minimum surface stoichiometry", 1.0) < EMPTY:
            yield f"the {title.lower()}'s particle surfaces are empty"
    initial = setup.parameters.electrolyte.initial_concentration
    if (least := measures.get(CONCENTRATION, initial)) < DEPLETED_SHARE * initial:
        yield f"the electrolyte is depleted (down to {least:.2g} mol/m³)"
    if (most := measures.get(PEAK_CONCENTRATION, initial)) > initial:
        given = setup.parameters.electrolyte
        laws = {"conductivity": given.conductivity, "diffusivity": given.diffusivity}
        share, name = min((float(law(most) / law(initial)), name) for name, law in laws.items())
        if share < CHOKED_SHARE:
            yield (
                f"salt has piled up to {most:.0f} mol/m³, where the parameters give the "
                f"electrolyte almost no {name}"
            )


def saturated(setup: Setup, measures: Measures, current: float) -> Iterator[str]:
    """The electrodes whose whole surface is halfway into the band where its potential runs away."""
    for title, filling in lithiated_by_discharge(setup).items():
        side, fills = title.lower(), filling * current > 0
        if fills:
            room = 1 - measures.get(f"{title} minimum surface stoichiometry", 0.0)
        else:
            room = measures.get(f"{title} maximum surface stoichiometry", 1.0)
        if current and room < EMPTY:
            materials = setup.parameters.electrode(side).materials
            bands = Saturation.outside(materials, setup.initial_stoichiometry[side])
            if room < (bands.full if fills else bands.empty) / 2:
                yield f"the {side}'s particle surfaces are {'full' if fills else 'empty'}"


def is_dry(setup: Setup, measures: Measures) -> bool:
    """Whether the salt is so far gone somewhere that its logarithm is all that still changes."""
    initial = setup.parameters.electrolyte.initial_concentration
    return measures.get(CONCENTRATION, initial) < DRY_SHARE * initial


def probe(trials: Trials, time: float, volts: float) -> Measures | None:
    """What the cell would do at this voltage right now, leaving it as it is."""
    attempt = trials.instant(time, control_of("voltage", volts))
    if attempt.failure:
        return None
    trials.discard()
    return attempt.measures


def power_is_beyond(trials: Trials, time: float, watts: float) -> bool:
    """Whether lower voltages, down past the matched load's, give little more than `watts`."""
    voltage = trials.measures.get(VOLTAGE)
    if voltage is None:
        at_rest = trials.instant(time, control_of("current", 0.0))
        if at_rest.failure:
            return False
        trials.discard()
        voltage = at_rest.measures[VOLTAGE]
    probes = [probe(trials, time, share * voltage) for share in (0.9, 0.7, 0.5)]
    powers = [found[VOLTAGE] * found[CURRENT] for found in probes if found]
    return bool(powers) and max(powers) < 1.02 * watts
