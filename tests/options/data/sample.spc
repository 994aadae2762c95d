Settings for the reactor study; text above Begin is not read.
Major iterations 1

Begin  reactor, coarse
* Limits
   Major iterations limit        250     * enough for a cold start
   Iterations                  10000
   Time limit                     90

   Major optimality tolerance  1.0D-5
   Major feasibility tol       2.5e-7
   Elastic weight              12345.678901234567890
   Hessian limited memory
   Maximize
   Verify level                   -1
   Solution                       No
   LU rook pivoting
   New basis file                 11
   Punch file                     runs/coarse.pun
End coarse

Skip an abandoned attempt
   Major iterations limit          3
End

Begin fine
   Major optimality tolerance  1.0D-9
End fine

Data that the program reads for itself:
   20   0.35   1.0e4
