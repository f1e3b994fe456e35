"""What both engines need in order to run: compiling, caches, memory, threads, and the layout of results."""
