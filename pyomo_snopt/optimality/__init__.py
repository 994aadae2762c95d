"""What a verdict means, on either backend: the tests behind INFO 1 and INFO 11."""
