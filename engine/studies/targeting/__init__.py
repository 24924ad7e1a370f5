"""The experiment of Bishop, Etherton and Majumdar (2001), on the barotropic model."""
