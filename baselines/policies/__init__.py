"""The written policies, one family a file."""
