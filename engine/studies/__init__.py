"""The papers' experiments, and the live runs that the pages show. They return data and findings."""
