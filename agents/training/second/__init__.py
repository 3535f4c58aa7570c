"""Training ``ppo-2``: imitation, and then PPO on whole episodes that twins play alike."""
