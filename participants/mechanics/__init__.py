"""Stress from lithiation and heat: at small strain here, and in `finite_strain`."""
