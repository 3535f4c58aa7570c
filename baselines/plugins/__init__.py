"""Users' own policies: loading, adapting, fingerprinting and serializing them."""
