"""Which method runs when, from where, and whose result counts. Begin with `portfolio`."""
