"""The measures from which a run's losses, heat and first law are drawn up.

Potentials are means over an electrode's reacting surface, in V. Heat is that of the simulated
volume. The driver turns them into the whole cell's columns, and records none of them as it is.
"""

from typing import NamedTuple

from ionweave.participants.model.options import CouplingOptions
from ionweave.participants.model.setup import SIDES, Setup


class Potentials(NamedTuple):
    """The names for one side."""

    surface: str
    """The open-circuit potential at the surface's stoichiometry."""
    difference: str
    """φs - φe."""
    solid: str
    """φs, against the side's own terminal."""
    film: str
    hysteresis: str
    """By how much the present branch lies above `surface`, which is the equilibrium curve's."""
    resting: str
    """What a blend would settle to. The driver knows that of a single material."""

    @classmethod
    def of(cls, side: str, *, facing: bool = False) -> "Potentials":
        """With `facing`, as the electrolyte sees them. Those stand in for a silent electrode's."""
        title = f"Facing {side}" if facing else side.capitalize()
        words = (
            "mean open-circuit potential",
            "mean potential difference",
            "mean solid potential",
            "mean film drop",
            "mean hysteresis",
            "resting potential",
        )
        return cls(*(f"{title} {word} [V]" for word in words))


class Heats(NamedTuple):
    """The names for one participant. Its dissipation is the ohmic heat, the heat of hysteresis and
    that of its reactions."""

    ohmic: str
    reversible: str
    mixing: str
    hysteresis: str
    enthalpy: str
    """Of its active material, since the start."""
    gained: str
    """The rate at which that grows."""
    kept: str
    """The rate at which its surface laws store energy."""

    @classmethod
    def of(cls, name: str) -> "Heats":
        words = [f"{kind} heat [W]" for kind in cls._fields[:4]]
        words += ["enthalpy [J]", "enthalpy rate [W]", "surface storage [W]"]
        return cls(*(f"{name.capitalize()} {word}" for word in words))


DIFFUSION_POTENTIAL = "Electrolyte diffusion potential [V]"
"""What the salt's concentration alone adds to φe, from the anode's surface to the cathode's."""
REFERENCE_POTENTIAL = "Reference potential [V]"
"""The mean of φe in the separator, against the negative terminal. Only probes need it."""
ELECTROLYTE_HEAT = Heats.of("electrolyte").ohmic
OF_ELECTROLYTE = (
    DIFFUSION_POTENTIAL,
    REFERENCE_POTENTIAL,
    ELECTROLYTE_HEAT,
    *(name for side in SIDES for name in Potentials.of(side, facing=True)[:4]),
)


def of_electrode(side: str) -> tuple[str, ...]:
    return (*Potentials.of(side), *Heats.of(side))


UNRECORDED = frozenset((*OF_ELECTROLYTE, *(name for side in SIDES for name in of_electrode(side))))


def counts_enthalpy(setup: Setup) -> bool:
    """A run that release 1 began keeps its energy balance, which is one of electrical power."""
    return setup.model_revision > 1


WIDEST_GAP = 5.0
"""In coupling tolerances. Converged sweeps leave less between the two sides, and Newton's iteration
leaves less in a conductor's potential."""


class Leftover:
    """The work of a current across the microvolts that converged iterations leave between two
    potentials. It is heat like any other, and is counted up to what the tolerance explains. More
    is a fault, which must show in the energy balance."""

    def __init__(self, setup: Setup) -> None:
        volts = max(CouplingOptions.of(setup).tolerance, CouplingOptions().tolerance)
        self._volts = WIDEST_GAP * volts * counts_enthalpy(setup)
        # The iterations do not get closer where less current flows.
        self._one_c = setup.parameters.nominal_capacity * setup.simulated_share

    def of(self, watts: float, amperes: float) -> float:
        """`amperes` is the sum of the currents' magnitudes."""
        most = self._volts * (amperes + self._one_c)
        return float(min(max(watts, -most), most))


def has_heat_of_mixing(setup: Setup) -> bool:
    return counts_enthalpy(setup) and setup.tables.get("thermal", {}).get("heat_of_mixing", True)


def is_probed(setup: Setup) -> bool:
    """Whether the run ends with the probes of a spectrum."""
    return setup.tables.get("impedance", {}).get("probe", False)
