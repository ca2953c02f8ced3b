"""A seeded, simulated swarm in front of simulated cameras."""
