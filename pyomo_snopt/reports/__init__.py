"""What a solve writes and reads: logs, the solution listing and basis files."""
