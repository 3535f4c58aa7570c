"""The compiled planners, which written and learned policies share. They load Numba."""
