"""What a trajectory is compared with: baselines, a shuffled null and groups of edges."""
