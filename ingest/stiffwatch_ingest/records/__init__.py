"""Record files as runs: matched to the channels, on one grid of times, and checked."""
