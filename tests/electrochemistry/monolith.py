"""The cell of `cells.py` as one finite-volume system, which shares no code with the solvers."""

from itertools import product

import numpy as np

from tests.electrochemistry.cells import ALPHA, FILM, FULL, KELVIN, RATE, START, F, R, law


class Monolith:
    """Vertex-centred volumes on a 2-D grid, backward Euler, and a dense complex-step Jacobian.

    Its unknowns are c and φ in the electrolyte, x and φ in each solid, each reacting vertex's
    current density, and the voltage.
    """

    def __init__(self, geometry):
        self.volumes, self.edges, self.areas = {}, {}, {}
        self.index, self.last = {}, len(geometry.mesh.planes[0]) - 1
        labels, (xs, ys) = geometry.mesh.labels, geometry.mesh.planes
        for i, j in np.ndindex(labels.shape):
            region, sides = geometry.regions[labels[i, j]], (xs[i + 1] - xs[i], ys[j + 1] - ys[j])
            self._add_cell(region, i, j, *sides)
            for di, dj in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                inside = 0 <= i + di < labels.shape[0] and 0 <= j + dj < labels.shape[1]
                if region.phase == "active" and inside:
                    wet = geometry.regions[labels[i + di, j + dj]].porosity
                    for k in (0, 1) if wet else ():
                        end = (i + (di > 0), j + k) if di else (i + k, j + (dj > 0))
                        key = (region.layer, end)
                        self.areas[key] = self.areas.get(key, 0) + wet * sides[di != 0] / 2
        for key in [*self.areas, "voltage"]:
            self.index["i", key] = len(self.index)
        rest = {side: law(side)(x) for side, x in START.items()}
        voltage = rest["cathode"] - rest["anode"]
        start = {"c": 1000.0, "phi": -rest["anode"], "i": 0.0, "anode": 0.0, "cathode": voltage}
        start |= {f"x {side}": x for side, x in START.items()}
        self.state = np.array([start[name] for name, _ in self.index])
        self.state[-1] = voltage

    def _add_cell(self, region, i, j, dx, dy):
        fields = []
        if region.porosity:
            fields += [("c", region.porosity, region.transport_efficiency), ("phi", 0, 0)]
        if region.conductivity:
            fields.append((region.layer, 0, region.conductivity))
        if region.phase == "active":
            fields.append((f"x {region.layer}", FULL[region.layer], FULL[region.layer]))
        for name, storage, transport in fields:
            for corner in product((i, i + 1), (j, j + 1)):
                self.index.setdefault((name, corner), len(self.index))
                self.volumes[name, corner] = (
                    self.volumes.get((name, corner), 0) + storage * dx * dy / 4
                )
            for k in (0, 1):
                for ends, shape in (
                    (((i, j + k), (i + 1, j + k)), dy / dx),
                    (((i + k, j), (i + k, j + 1)), dx / dy),
                ):
                    self.edges[name, ends] = self.edges.get((name, ends), 0) + transport * shape / 2

    def residual(self, state, size, current):
        """`state` has a column per perturbation."""
        u = {key: state[number] for key, number in self.index.items()}
        rows = {key: np.zeros_like(value) for key, value in u.items()}
        for key, volume in self.volumes.items():
            rows[key] = F * volume * (u[key] - self.state[self.index[key]]) / size
        for (name, (a, b)), weight in self.edges.items():
            first, second = u[name, a], u[name, b]
            flows = {}
            if name == "c":
                ends, fall = np.array([first, second]), u["phi", a] - u["phi", b]
                kappa, plus = law("kappa")(ends), law("plus")(ends)
                slope = kappa / ends * 2 * R * KELVIN / F * (1 - plus) * law("activity")(ends)
                ionic = kappa * fall - slope * (first - second)
                salt = F * law("salt")(ends) * (first - second) + plus * ionic
                flows = {"phi": ionic.mean(axis=0), "c": salt.mean(axis=0)}
            elif name.startswith("x"):
                flows = {
                    name: F * (law("solid")(first) + law("solid")(second)) / 2 * (first - second)
                }
            elif name != "phi":
                flows = {name: first - second}
            for field, flow in flows.items():
                rows[field, a] = rows[field, a] + weight * flow
                rows[field, b] = rows[field, b] - weight * flow
        rows["i", "voltage"] = current + 0 * state[0]
        for (side, at), area in self.areas.items():
            i, x, (up, down) = u["i", (side, at)], u[f"x {side}", at], ALPHA[side]
            eta = (u[side, at] - u["phi", at] - law(side)(x) - FILM[side] * i) * F / (R * KELVIN)
            exchange = F * RATE[side] * (u["c", at] / 1000 * (1 - x)) ** up * x**down
            rows["i", (side, at)] = area * (i - exchange * (np.exp(up * eta) - np.exp(-down * eta)))
            for field, sign in ((side, 1), (f"x {side}", 1), ("phi", -1), ("c", -1)):
                rows[field, at] = rows[field, at] + sign * area * i
            if side == "cathode":
                rows["i", "voltage"] = rows["i", "voltage"] + area * i
        for name, at in u:
            if (name, at[0]) in (("anode", 0), ("cathode", self.last)):
                rows[name, at] = u[name, at] - (u["i", "voltage"] if name == "cathode" else 0)
        return np.array([rows[key] for key in self.index])

    def step(self, size, current):
        """Advance, and return the voltage."""
        state = self.state.copy()
        for _ in range(30):
            probed = self.residual(state[:, None] + 1e-30j * np.eye(len(state)), size, current)
            scale = np.abs(probed.imag).max(axis=1, keepdims=True)
            change = np.linalg.solve(probed.imag / scale, probed.real[:, 0] * 1e-30 / scale[:, 0])
            state -= change
            if np.abs(change).max() < 1e-9:
                self.state = state
                return state[-1]
        raise AssertionError("the monolithic solve did not converge")

    def values(self, name):
        """A field in the order of its vertices."""
        return self.state[[self.index[k] for k in sorted(k for k in self.index if k[0] == name)]]
