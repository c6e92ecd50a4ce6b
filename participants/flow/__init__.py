"""Creeping flow of the electrolyte between the moving solids."""
