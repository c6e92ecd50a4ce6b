"""A thermal solver that knows preCICE and nothing of Ionweave: one temperature for the whole cell.

docs/precice.md describes the slots of the command and of the report.
"""

import os

import numpy as np
import precice

# Of the cell in case.toml, which is 2-D and so 1 m deep.
THICKNESS, WIDTH = 55.6e-6, 10e-6  # m
CAPACITY = 2e6 * THICKNESS * WIDTH  # J/K
COOLING = 0.5 * 2 * WIDTH  # W/K
AMBIENT = 298.15  # K

PREDICT, SOLVE, STOP, ACCEPT = 1, 2, 5, 1
SOURCES = ("anode.heat", "electrolyte.heat", "cathode.heat")


def main() -> None:
    results = os.environ["IONWEAVE_RUN"]
    os.chdir(f"{results}/precice")  # preCICE writes its logs where it runs.
    participant = precice.Participant("thermal", f"{results}/precice-config.xml", 0, 1)
    point = participant.set_mesh_vertices("thermal-volume", [[5e5 * THICKNESS, 5e5 * WIDTH]])  # µm
    slots = participant.set_mesh_vertices("thermal-control", [[x, 0.0] for x in range(64)])
    participant.initialize()

    # Columns: temperature rise, heat generated, heat lost. Rows: accepted states, newest first.
    accepted, trial = np.zeros((3, 3)), np.zeros(3)
    size, reach = 0.0, 1.0
    while participant.is_coupling_ongoing():
        if participant.requires_writing_checkpoint():  # A new window, and so a new task.
            command = participant.read_data("thermal-control", "thermal.command", slots, 0)
            task, verdict = command[:2]
            if task == STOP:
                break
            if verdict == ACCEPT:
                newest = accepted[0] + reach * (trial - accepted[0])
                # A step of size zero replaces the newest state.
                accepted = np.vstack([newest, accepted[:2] if size else accepted[1:]])
            if task == PREDICT:
                size, reach, rate = command[4], command[6], command[7:11]
                trial = command[11:14] @ accepted

        if task == SOLVE:
            watts = sum(participant.read_data("thermal-volume", s, point, 1)[0] for s in SOURCES)
            origin = -rate[1:] @ accepted / rate[0]
            rise = (CAPACITY * rate[0] * origin[0] + watts) / (CAPACITY * rate[0] + COOLING)
            trial = np.array([rise, *(origin[1:] + np.array([watts, COOLING * rise]) / rate[0])])

        rise, generated, lost = trial
        report = np.zeros(64)
        report[1:11:2] = 1
        report[2:12:2] = AMBIENT + rise, AMBIENT + rise, generated, CAPACITY * rise, lost
        participant.write_data("thermal-volume", "temperature", point, [AMBIENT + rise])
        participant.write_data("thermal-control", "thermal.report", slots, report)
        participant.advance(1.0)
        participant.requires_reading_checkpoint()  # `accepted` is the checkpoint, and is intact.
    participant.finalize()


if __name__ == "__main__":
    main()
