"""What only the method of Butail et al. (2012) uses."""
