"""The first fit, by an extended Kalman filter."""
