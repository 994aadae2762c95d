"""A call's arguments, checked and merged into a Request. This loads with Pyomo: no numpy."""
