"""The guard, which gives any policy a share of Sam's guarantee."""
