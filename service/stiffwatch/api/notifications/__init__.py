"""Telling other systems of alarms."""
