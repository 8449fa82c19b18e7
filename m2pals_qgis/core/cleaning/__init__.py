"""Noise, damaged values and stripes."""
