"""From an Outcome to Pyomo's results, and into the model. A solution travels one way:

legacy_results, v2_results   build the results, and decide whether to load
point                        the solver's arrays as a ModelPoint: numbers for each component
deferred                     holds a point that is not loaded yet, in Pyomo's containers
load                         writes a point to the model's Vars, Suffixes and `solutions`
"""
