"""RCF envelopes as things to train, keep and use."""
