"""Live instruments: each gives traces of channels, which the aligner makes into blocks."""
