"""Smooth functions of a spectrum, which the search and the estimates of cover learn."""
