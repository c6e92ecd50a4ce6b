"""Generated microstructures."""
