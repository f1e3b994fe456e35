def require_well_posed(s,d): pass
