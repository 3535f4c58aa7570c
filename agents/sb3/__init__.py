"""Stable-Baselines3: the vector env, a policy class to train, and playing saved models."""
