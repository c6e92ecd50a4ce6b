"""What a run leaves in its folder: writing the fields, and reading everything back."""

from ionweave.results.reading import Results, load

__all__ = ["Results", "load"]
