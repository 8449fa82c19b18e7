"""Check plots in the QGIS window: their style, and the view that labels them."""
