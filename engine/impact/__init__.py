"""Observation impact (EFSO) and regression confidence factors (RCF): arrays in, arrays out."""
