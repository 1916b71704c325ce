"""Replaying finished records, from files to results."""
