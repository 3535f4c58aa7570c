"""Value decomposition, for the online bound and for the planning policies."""
