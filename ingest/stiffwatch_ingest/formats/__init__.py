"""Readers of the files that recorders and archives give. `detect.open_recording` picks one by content."""
