"""SNOPT's basis: choosing one for a point, restarting from one, and the files that hold one."""
