"""The LETKF on soil moisture, beside an open loop."""
