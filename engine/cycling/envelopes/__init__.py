"""RCF envelopes: trained by cycling, saved, and turned into localizations."""
