"""What a solve writes: the logs and the solution listing."""
