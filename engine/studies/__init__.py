"""The papers' protocols and claims."""
