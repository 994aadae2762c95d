"""Standing in for Ipopt: its names in Pyomo's factories, its options, and its files."""
