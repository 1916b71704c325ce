"""From a structure file to matrices, and from matrices to the reduced model that the filter runs."""
