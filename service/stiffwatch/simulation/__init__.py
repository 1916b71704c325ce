"""Synthetic ground motion, a structure that yields, and a recorder. Shares no solver with the filter."""
