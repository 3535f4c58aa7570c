"""Policies on a whole real log, in one unbroken run."""
