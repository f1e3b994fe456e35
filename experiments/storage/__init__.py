"""Where results go on disk."""
