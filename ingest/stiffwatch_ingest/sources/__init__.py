"""Live instruments: each gives pieces of channels, which the aligner makes into blocks."""
