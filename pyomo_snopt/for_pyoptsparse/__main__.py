from pyomo_snopt.for_pyoptsparse import FOLDER

print(FOLDER)
