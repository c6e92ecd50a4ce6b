"""Importing this links MPI's and PETSc's shared libraries, and starts neither.

Linking takes a tenth of a second, which the server of forks thus spends once for all ranks.
"""

import ctypes
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

with suppress(ImportError, AttributeError, OSError):
    from petsc4py.lib import getPathArchPETSc

    # In the order of a rank's own imports.
    if (_mpi := find_spec("mpi4py.MPI")) and _mpi.origin:
        for _path in (_mpi.origin, *Path(*getPathArchPETSc(None)).glob("PETSc.*so")):
            ctypes.CDLL(str(_path))
