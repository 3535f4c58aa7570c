"""Rates, seasons, batches and stays, estimated from what a policy has seen."""
