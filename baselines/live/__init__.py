"""Decisions on a live stream: the allocator, and the files that let it go on."""
