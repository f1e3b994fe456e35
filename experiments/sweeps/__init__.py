"""Many runs of one scenario: planned, spread over processes or a cluster, stored one by one, and tabulated."""
