"""What the API shows of each structure now."""
