"""Users' own tables: of bins, types, edges, arrivals and a profile, as files or frames."""
