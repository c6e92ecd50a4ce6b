"""The case's supports, which act on the mesh of the pores as on the solids."""

import numpy as np

from participants.fem.parallel import sums
from participants.fem.space import Space
from participants.mechanics.finite_strain.newton import Restraints
from participants.mechanics.options import MechanicsOptions
from participants.mechanics.supports import nodes_at, restraints
from participants.setup import Setup


def restraints_for(setup: Setup, space: Space) -> Restraints:
    """Along an axis that nothing holds, weak springs anchor a solid end. Collective."""
    options = MechanicsOptions.of(setup)
    held, plate = restraints(setup, space, options.boundaries)
    is_loose = np.array(sums(space.comm, *held.sum(axis=0))) == 0
    solid_end = nodes_at(setup, space, 0, setup.models["anode"] == "lithium")
    force = -options.stack_pressure * setup.geometry.cross_section
    return Restraints(held, plate, np.outer(solid_end, is_loose), force)
