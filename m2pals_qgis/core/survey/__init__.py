"""A probability sample of a map, and the areas that follow from its labels."""
