"""Compiled means of looking ahead, which written and learned policies share. They load Numba."""
