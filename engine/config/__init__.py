"""The settings of an experiment, built from what the models and the methods register."""
