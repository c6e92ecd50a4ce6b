"""Earlier solutions of one linear system, combined into the best start for the next."""

from collections import deque
from typing import Any

import numpy as np

from coupling.step import Array
from participants.fem.parallel import sums, total

CAPACITY = 24
"""Pairs of vectors. Together they take less memory than a 3-D stiffness matrix."""
KEPT = 12
"""When it is full, it keeps the span of this many of the latest answers."""


class Recycler:
    """Pairs (u, A u) with orthonormal A u. Every method is collective."""

    def __init__(self, comm: Any, size: int) -> None:
        self._comm, self._count = comm, 0
        self._solutions, self._images = np.empty((2, CAPACITY, size))
        self._answers: deque[Array] = deque(maxlen=KEPT)
        """The latest answers, as weights of the pairs."""
        self._latest = np.zeros(CAPACITY)

    def _weights(self, forces: Array) -> Array:
        return np.array(sums(self._comm, *(self._images[: self._count] @ forces)))

    def project(self, right: Array) -> tuple[Array, Array]:
        """The combination with the least residual, and that residual."""
        count, weights = self._count, self._weights(right.ravel())
        self._latest = np.pad(weights, (0, CAPACITY - count))
        start, image = (weights @ rows[:count] for rows in (self._solutions, self._images))
        return start.reshape(right.shape), right - image.reshape(right.shape)

    def learn(self, change: Array, image: Array) -> None:
        """Add the correction that followed the last projection."""
        count, weights = self._count, self._weights(image.ravel())
        change = change.ravel() - weights @ self._solutions[:count]
        image = image.ravel() - weights @ self._images[:count]
        length = np.sqrt(total(self._comm, image @ image))
        self._solutions[count], self._images[count] = change / length, image / length
        self._latest[: count + 1] += np.append(weights, length)
        self._answers.append(self._latest)
        self._count += 1
        if self._count == CAPACITY:
            self._compress()

    def _compress(self) -> None:
        span, answers = np.linalg.qr(np.transpose(self._answers))
        for rows in (self._solutions, self._images):
            rows[:KEPT] = span.T @ rows
        self._answers.extend(np.pad(answers.T, ((0, 0), (0, CAPACITY - KEPT))))
        self._count = KEPT
