"""The order of the work: which steps run, on what, and when."""
