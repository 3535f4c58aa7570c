"""The worst case: the instances of ``hard-1``, and the search for a policy's own worst one."""
