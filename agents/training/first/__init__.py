"""Training ``ppo``: MaskablePPO on the native vector env, with a critic."""
