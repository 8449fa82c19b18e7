"""Estimators, and the pass that takes them over an image, here or on a Dask cluster."""
