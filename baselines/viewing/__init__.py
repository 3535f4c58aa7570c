"""Looking at one thing closely: a film of an episode, and the facts of an instance."""
