"""Lithium-ion cell simulation inside the real microstructure."""
