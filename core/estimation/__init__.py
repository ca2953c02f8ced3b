"""Assignment, motion models, and the Kalman filter and smoother."""
