"""What everything else stands on: types, errors, random streams, geometry, and the declaration of settings."""
