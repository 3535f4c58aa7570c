"""The compiled step, reset and observation of the vector env.

These loops restate ``Simulator``, ``Observer`` and ``Steady`` for one arrival at a time, with the
same arithmetic in the same order. The parity tests hold the two versions together.
"""
