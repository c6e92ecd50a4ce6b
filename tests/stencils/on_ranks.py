"""Run under mpirun: stencils on several ranks against a factorisation on one."""

import numpy as np
from mpi4py import MPI

from ionweave.coupling import Step
from tests.stencils.systems import blobs, conduction, space_of


def guesses_agree_with_their_owners():
    """Single precision rounds the end of an array, where the ghosts lie, in another way."""
    space = space_of(blobs((21, 12, 13), (0.3, 0.7)), True, comm=MPI.COMM_WORLD)
    history, step = space.guesses(), Step(3, 1.0, 1.0, (1.0, -1.0), (3.1, -3.3, 1.2))
    history.states[:] = np.sin(space.points.sum(axis=1))
    history.states[:, space.owned :] *= 1 + 2e-7
    guess = space.guess(history, step)
    np.testing.assert_array_equal(guess, space.local(guess[: space.owned]))


def main():
    guesses_agree_with_their_owners()
    for labels in (blobs((40, 30, 31), (0.3, 0.7)), blobs((45, 52), (0.1, 0.5)), np.ones((2, 1))):
        shared, iterations = conduction(labels, True, 10.0, MPI.COMM_WORLD)
        alone, fewest = conduction(labels, True, 10.0)
        np.testing.assert_allclose(shared, alone, rtol=1e-4)
        assert iterations <= 1.3 * fewest + 2, (iterations, fewest)


if __name__ == "__main__":
    main()
