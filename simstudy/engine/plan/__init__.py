"""What a run is to compute, and what of that is still due. It touches no file."""
