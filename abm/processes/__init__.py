"""What each kind of process asks of individuals. A file here has the rule for one kind."""
