"""What plots of known cover gain, on scenes whose cover was mapped or measured."""
