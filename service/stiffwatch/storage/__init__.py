"""Results and checkpoints in a database."""
