"""Each pixel's own choice of atoms."""
