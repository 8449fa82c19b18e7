"""A print layout of a raster of fractions: map, key, spectra and accuracy."""
