"""Where to observe next, by the ensemble transform Kalman filter: arrays in, arrays out."""
