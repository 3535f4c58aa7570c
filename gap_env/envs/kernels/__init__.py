"""The compiled step, reset and observation of the vector env.

These loops restate ``Ledger``, ``Tenancy``, ``Observer`` and ``Steady`` for one arrival at a time,
with the same arithmetic in the same order. The parity tests hold the two versions together. The
kernels take each group of arrays of ``state`` as a plain tuple, which Numba unpacks faster.
"""
