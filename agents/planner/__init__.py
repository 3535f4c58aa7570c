"""The agents ``ppo``, ``ppo-2`` and ``ppo-3``: small networks on top of hand-written planners.

**This package is frozen.** The agents' results are published, their stored weights mean something
only with exactly these features, and each agent feeds the next. So their decisions, and what
training does for a seed, must stay the same to the last bit. It is also no template, since much of
the agents' strength lies in the features and not in the learning. For a network to read, copy and
change, look in ``agents/networks/`` and ``agents/sb3/``.

The three agents
----------------

Each sees the features of the one before it, and that agent's logits too.

- ``ppo`` has 30 features of a bin. Most compare the arrival's reward with quick estimates of what
  the capacity would earn later: the prices of a smoothed LP, and greedy knapsacks. It expects
  neither large bins, seasons nor departures.
- ``ppo-2`` has 60. It adds the logits of ``ppo``, a forecast of seasons and bursts, the opportunity
  costs of the planner behind ``decompose`` and ``reserve``, and the fluid LP of ``resolve``. It is
  strong on the standard families, and weak on hard instances.
- ``ppo-3`` has 84, and is the one to use. It adds the logits of ``ppo-2``, and what the arrivals so
  far show if types that have never come get no credit.

How a decision is made
----------------------

1. The agent's *scorer* turns the observation into a row of features for each bin with room. The
   features are ratios and counts, so one set of weights serves any sizes and units.
2. One network with two hidden layers, which all bins share, maps each row to a logit. Rejection
   has the logit 0.
3. In play the agent takes the action with the highest logit, and needs no PyTorch. In training it
   samples from the softmax.

How they were trained
---------------------

``gap-train`` trained all three on generated problems, and never on real data. Four copies play
each episode on the same arrivals, and their mean is the baseline of the advantages.

- ``ppo`` learned from random weights, by MaskablePPO with a critic, on small graphs.
- ``ppo-2`` first imitated written rules. It then improved by PPO without a critic, on twelve kinds
  of problem that resemble the standard families.
- ``ppo-3`` first imitated ``ppo-2`` and written rules. It then improved by the same PPO on hard and
  widely varied instances, and on what ``stress`` found against it. An imitation loss held it to
  ``ppo-2`` on the twelve kinds.

``docs/frozen-agents.md`` has the commands that made the shipped weights.

Modules
-------

- ``policy``: the three agents as policies. Begin here.
- ``registry``: each agent's features, scorer and learner, by its name.
- ``weights``: the network in NumPy, and its JSON file. ``shipped/`` holds the three agents' files.
- ``features``: from an observation to the rows. ``features.rows`` lists every feature.
- ``training``: the learners, their curricula, and a run with its checkpoints.
- ``cli``: the command ``gap-train``.
- ``compat``: what is needed only to read the files and pickles of earlier releases.
"""
