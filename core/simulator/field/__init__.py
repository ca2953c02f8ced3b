"""What spoils real footage, one cause to a file. `Scene` switches each on."""
