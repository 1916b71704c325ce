"""The commands that need only this package. `stiffwatch` and `stiffwatch-ingest` both offer them."""
