"""Loops that the compiler does not turn into the processor's vector instructions by itself, written out in those."""
