"""How kernels are compiled, cached and vectorised. No science lives here."""
