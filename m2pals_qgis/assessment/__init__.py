"""Fractions against references, and summed over zones."""
