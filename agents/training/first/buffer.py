"""A rollout buffer that takes luck out of the advantages."""

import numpy as np
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBuffer
from torch import Tensor

from agents.training.first.env import TWINS


class TwinBuffer(MaskableDictRolloutBuffer):
    """Measures each advantage against those of the envs that saw the same arrivals.

    Which items came moves a return far more than one decision does. Twins share that luck, and
    their actions are independent, so their mean is a baseline that leaves the gradient's
    direction unbiased.
    """

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        twins = self.advantages.reshape(self.buffer_size, -1, TWINS)
        self.advantages = (twins - twins.mean(axis=2, keepdims=True)).reshape(self.advantages.shape)
