"""All that faces a person: the app and the command line. It computes no science."""
