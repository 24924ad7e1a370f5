"""Many runs at once: executors, sweeps, searches and trainings, with their journals."""
