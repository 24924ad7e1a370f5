"""Scores, observation impact (EFSO), regression confidence factors (RCF) and targeting: arrays in, arrays out."""
