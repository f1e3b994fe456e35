"""Doing the runs of a sweep, in this process, in local processes or on a cluster, and storing each."""
