"""Travelling waves: small ones near a Hopf point, and wavetrains of any amplitude."""
