"""Our solvers under the names of Ipopt and sIPOPT, and `replace_ipopt`, which puts them there."""
