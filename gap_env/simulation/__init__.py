"""What is played, the simulator that plays it, and what a policy sees. No Gymnasium env."""
