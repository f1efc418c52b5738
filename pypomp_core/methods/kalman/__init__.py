"""The Kalman filter and the ensemble Kalman filters."""
