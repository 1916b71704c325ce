"""Takes samples from ZeroMQ, runs the monitors, and stores what they find."""
