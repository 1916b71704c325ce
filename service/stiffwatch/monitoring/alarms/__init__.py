"""When a ratio is in alarm, and the life of each alarm."""
