"""Processes that change the counts: births, deaths, supply, feeding and changes of class."""
