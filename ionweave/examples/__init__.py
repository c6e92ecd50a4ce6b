"""The shipped examples: NAME.toml, or NAME/case.toml with its files. The first line says what."""

from pathlib import Path

DEFAULT = "full-cell"
CASE_FILE = "case.toml"


def examples() -> dict[str, Path]:
    """Each example's case file, by name."""
    here = Path(__file__).parent
    found = {path.stem: path for path in here.glob("*.toml")}
    found |= {path.parent.name: path for path in here.glob(f"*/{CASE_FILE}")}
    return dict(sorted(found.items()))


def description(case_file: Path) -> str:
    return case_file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
