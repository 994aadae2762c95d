"""The barrier method, which brings a cold start to a solution or close to one.

Far from a solution, an SQP step costs an interior QP solve of some twenty factorizations, and a
barrier step costs one. It also keeps off the bounds until late, and so out of poor corners.
"""
