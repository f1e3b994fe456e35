"""What each kind of process is in the PDE. A file here has its stencil and its linearisation."""
