"""From a case to all that a run needs: parameters, then geometry, setup and protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ionweave.errors import InputError, locating
from ionweave.inputs.case.binder import binder_defaults, binder_notes
from ionweave.inputs.case.capacity import electrode_capacity, one_c_current
from ionweave.inputs.case.checks import check_setup, check_tables, role_notes
from ionweave.inputs.case.resolving import diffusion_layers, resolution_notes
from ionweave.inputs.case.schema import Case, plugin_paths
from ionweave.inputs.case.scheme import with_scheme
from ionweave.inputs.case.start import Start, start_of
from ionweave.inputs.geometry import BuiltGeometry, build_geometry
from ionweave.inputs.parameters import LoadedParameters, load_parameters
from ionweave.inputs.parameters.remarks import on_temperatures
from ionweave.inputs.protocol import Protocol, parse_protocol
from ionweave.inputs.text import encoding_notes
from ionweave.participants.model.materials.parameters import CellParameters
from ionweave.participants.model.notes import Notice
from ionweave.participants.model.setup import SIDES, Setup


@dataclass(frozen=True)
class Prepared:
    case: Case
    """With the defaults that depend on parameters and geometry filled in."""
    setup: Setup
    protocol: Protocol
    notes: tuple[str, ...]
    """What the user should know about how the inputs were read. A run prints each `Notice`."""
    capacities: Mapping[str, float]
    """A h between the stoichiometry limits in the simulated volume, by side; none for lithium."""
    loaded: LoadedParameters
    built: BuiltGeometry


def load_case_parameters(case: Case) -> LoadedParameters:
    """The parameters with the case's [overrides] and [electrolyte] applied."""
    try:
        return load_parameters(
            case.parameters,
            case.folder,
            overrides=case.overrides,
            electrolyte=case.electrolyte,
            revision=case.model_revision,
        )
    except InputError as error:
        raise error if error.file else error.located(file=case.source, key="parameters") from None


def _at_start(case: Case, parameters: CellParameters) -> CellParameters:
    if case.temperature is not None:
        parameters = replace(
            parameters, initial_temperature=case.temperature, ambient_temperature=case.temperature
        )
    if isinstance(case.initial_soc, int | float):
        parameters = replace(parameters, initial_soc=case.initial_soc)
    return parameters


def _filled(case: Case, built: BuiltGeometry) -> Case:
    parameters = built.parameters
    defaults: dict[str, Any] = dict(built.tables)
    if case.initial_soc is None:
        defaults["initial_soc"] = parameters.initial_soc
    for side in SIDES:
        binder = binder_defaults(side, defaults[side], built, case.model_revision)
        defaults[side] = defaults[side].model_copy(update=binder)
    if parameters.initial_temperature == parameters.ambient_temperature:
        defaults["temperature"] = parameters.initial_temperature
    if case.voltage_limits is None:
        is_half_cell = "lithium" in built.models.values()
        defaults["voltage_limits"] = () if is_half_cell else parameters.voltage_limits
    return case.model_copy(update={"title": case.title or case.name, **defaults})


def _setup(case: Case, built: BuiltGeometry, start: Start) -> tuple[Setup, list[str]]:
    """Each table may check or annotate the setup in `prepared`, and comment on it in `notes`."""
    data = case.model_dump(mode="json", exclude_none=True)
    setup = Setup(
        parameters=replace(start.parameters, initial_soc=start.soc),
        geometry=built.geometry,
        models=built.models,
        initial_stoichiometry=start.stoichiometry,
        external_resistance=case.external_resistance,
        tables={name: data[name] for name in (*case.tables(), "participants") if name in data},
        model_revision=case.model_revision,
        plugins=plugin_paths(case.plugins, case.folder),
    )
    notes = []
    for name, table in case.tables().items():
        try:
            if prepared := getattr(type(table), "prepared", None):
                setup = prepared(table, setup)
            if comment := getattr(type(table), "notes", None):
                notes += comment(table, setup)
        except InputError as error:
            raise error.located(key=name) from None
        except ValueError as error:
            raise InputError(str(error), key=name) from None
    return setup, notes + role_notes(setup)


def _notes_on_defaults(
    case: Case, loaded: LoadedParameters, built: BuiltGeometry, setup: Setup
) -> list[str]:
    """`case` is as the user gave it."""
    notes = [note for side in SIDES for note in binder_notes(side, getattr(case, side), built)]
    if case.temperature is None:
        notes += on_temperatures(loaded.document, setup)
    if case.cathode.model == "lithium" and case.anode.initial_stoichiometry is None:
        note = (
            "In this half cell a discharge lithiates the anode, which is empty at initial_soc = 0."
        )
        notes.append(Notice(note) if case.initial_soc is None else note)
    return notes


def _notes_on_file(case: Case) -> list[str]:
    notes = encoding_notes(case.source) if case.source else []
    if case.input_folder and not (case.folder / case.input_folder).is_dir():
        notes.append(f"There is no {case.input_folder}, so paths start at {case.folder}.")
    return [Notice(note) for note in notes]


def _prepare(
    case: Case, loaded: LoadedParameters | None, finest: Mapping[str, float] | None = None
) -> Prepared:
    """`finest` is, by side, the largest voxel in m that `coarsen = "auto"` may choose."""
    check_tables(case)
    loaded = loaded or load_case_parameters(case)
    parameters = _at_start(case, loaded.parameters)
    tables = case.anode, case.separator, case.cathode
    built = build_geometry(*tables, parameters, case.folder, case.model_revision, finest)
    given, case = case, _filled(case, built)
    start = start_of(case, built)
    setup, table_notes = _setup(case, built, start)
    capacities = {
        side: electrode_capacity(built.parameters, side, built.active_volumes[side])
        for side in SIDES
        if setup.models[side] != "lithium"
    }
    limits = case.voltage_limits
    protocol = parse_protocol(
        case.protocol,
        case.folder,
        one_c=one_c_current(setup, capacities),
        area=setup.parameters.electrode_area,
        voltage_limits=(limits[0], limits[1]) if limits else None,
        revision=case.model_revision,
    )
    check_setup(case, setup, protocol)
    case, setup = with_scheme(case, setup, protocol)
    layers = diffusion_layers(built, setup, protocol, capacities)
    # The currents depend on the geometry, so the first choice of "auto" is made without them.
    needed = {
        side: resolution.voxel_for_auto(layers[side])
        for side, resolution in built.resolutions.items()
        if getattr(given, side).coarsen == "auto" and getattr(case, side).coarsen != 1
    }
    if finest is None and any(built.resolutions[s].voxel > size for s, size in needed.items()):
        return _prepare(given, loaded, needed)
    notes = [*_notes_on_file(case), *loaded.notes, *loaded.unused_in(setup), *built.notes]
    notes += [*_notes_on_defaults(given, loaded, built, setup), *start.notes]
    notes += [*table_notes, *protocol.notes, *resolution_notes(built, layers, case.model_revision)]
    return Prepared(case, setup, protocol, tuple(dict.fromkeys(notes)), capacities, loaded, built)


def prepare(case: Case, parameters: LoadedParameters | None = None) -> Prepared:
    """Read and check every input. `parameters`, if given, stand in for the case's own."""
    with locating(file=case.source):
        return _prepare(case, parameters)
