"""Corrects fractions by plots of known cover, and measures the error that is left."""
