"""The estimate of cover, which draws on more of each dictionary than its endmembers."""
