"""The part of stiffwatch that runs beside the sensors: channels, record files and the sender."""
