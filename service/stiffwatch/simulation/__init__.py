"""Synthetic earthquakes, traffic and weather, and a structure to play them on. No solver is the filter's."""
