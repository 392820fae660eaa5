"""Model predictive control of hybrid systems."""
