"""Stress from lithiation and heat, at small strain."""
