"""The methods that use no ensemble, against which the others are measured."""
