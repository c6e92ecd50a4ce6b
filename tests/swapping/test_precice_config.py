"""Run this module as a program to write precice-config/ anew."""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from ionweave.errors import InputError
from ionweave.inputs.case import load_case, prepare
from ionweave.runtime.worker import precice

FOLDER = Path(__file__).resolve().parents[2] / "precice-config"
SHIPPED = {
    "half-cell": ("half-cell", {}),
    "full-cell": ("full-cell", {}),
    "five-participants": ("full-cell", {"thermal": {}, "mechanics": {}}),
}
needs_precice = pytest.mark.skipif(
    not find_spec("precice"), reason="needs the preCICE library and pyprecice"
)


def setup_of(case, overrides):
    return prepare(load_case(case, {"coupling.backend": "precice"} | overrides)).setup


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_files_equal_the_generators(name):
    generated = precice.generated_config(setup_of(*SHIPPED[name]))
    assert (FOLDER / f"{name}.xml").read_text() == generated, f"run: python -m {__name__}"


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_files_pass_precice_config_check(name):
    program = shutil.which("precice-config-check", path=Path(sys.executable).parent)
    if not program:
        pytest.skip("needs precice-config-check, from the extra 'dev'")
    check = subprocess.run([program, FOLDER / f"{name}.xml"], capture_output=True, text=True)
    assert check.returncode == 0 and "No issues found" in check.stdout, check.stdout + check.stderr


def test_without_the_library_the_message_points_to_its_guide(tmp_path, monkeypatch):
    (tmp_path / "precice.py").write_text("raise ImportError('libprecice.so.3 is missing')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"libprecice.*precice\.org/installation"):
        precice.library_version.__wrapped__()


@needs_precice
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</precice-configuration>", "", "not XML"),
        ("cathode.current", "cathode.flux", "lacks .*'cathode.current'"),
        ('dimensions="2"', 'dimensions="3"', "lacks mesh .* with 2 dimensions"),
        ("scheme:multi", "scheme:serial-implicit", "lacks <coupling-scheme:multi>"),
        ('<max-iterations value="100"', '<max-iterations value="many"', "max-iterations"),
    ],
)
def test_an_edit_that_the_adapters_cannot_follow_is_refused(tmp_path, old, new, message):
    setup = setup_of("tiny", {"coupling.precice_config": "edited.xml"})
    (tmp_path / "edited.xml").write_text(precice.generated_config(setup).replace(old, new))
    with pytest.raises(InputError, match=f"edited.xml: coupling.precice_config: .*{message}"):
        precice.configuration(setup, tmp_path)


@needs_precice
def test_several_hosts_need_a_network(tmp_path):
    with pytest.raises(InputError, match=r"coupling\.precice_network"):
        precice.configuration(setup_of("tiny", {}), tmp_path, is_local=False)


if __name__ == "__main__":
    for stem, case in SHIPPED.items():
        (FOLDER / f"{stem}.xml").write_text(precice.generated_config(setup_of(*case)))
