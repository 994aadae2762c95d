Begin
  Sense                                 Minimize
  Objective row                         1
  Start                                 Cold
  Infinite bound                        1e+20
  Major feasibility tolerance           1e-06
  Major optimality tolerance            1e-06
  Minor feasibility tolerance           1e-06
  Major iterations limit                5000
  Minor iterations limit                500
  Iterations limit                      1000000
  Time limit                            0.0
  Unbounded objective                   1000000000000000.0
  Unbounded step size                   1e+18
  Hessian                               quasi-Newton
  Hessian updates                       10
  Hessian frequency                     99999999
  Hessian flush                         99999999
  Major step limit                      2.0
  Elastic weight                        100000.0
  Violation limit                       10.0
  Scale option                          2
  Derivative level                      0
  Derivative option                     0
  Linesearch                            Derivative
  Function precision                    3e-13
  Difference interval                   1e-06
  Central difference interval           1e-06
  Verify level                          0
  Start objective check at column       1
  Stop objective check at column        1
  Start constraint check at column      1
  Stop constraint check at column       1
  Print file                            0
  Summary file                          0
  Major print level                     1
  Solution                              Yes
  Suppress parameters                   No
  Timing level                          3
  Solution file                         0
  New basis file                        0
  Backup basis file                     0
  Save frequency                        100
  Old basis file                        0
  Punch file                            0
  Insert file                           0
  Dump file                             0
  Load file                             0
  Minor optimality tolerance            1e-06
  Minor phase1                          1
  Superbasics limit                     1
  New superbasics limit                 99
  Reduced Hessian dimension             1
  QPSolver                              Cholesky
  CG tolerance                          0.01
  CG iterations                         100
  CG preconditioning                    0
  Subspace tolerance                    0.1
  Linesearch tolerance                  0.9
  Penalty parameter                     0.0
  Elastic weightmax                     1
  Elastic mode                          1
  Elastic objective                     1
  Proximal point method                 1
  Proximal iterations limit             1
  Scale tolerance                       0.9
  Scale print                           No
  Crash option                          3
  Crash tolerance                       0.1
  Partial price                         1
  Pivot tolerance                       3.25e-11
  Check frequency                       60
  Expand frequency                      10000
  Factorization frequency               50
  LU factor tolerance                   3.99
  LU update tolerance                   3.99
  LU singularity tolerance              3.25e-11
  LU swap tolerance                     0.000122
  LU density tolerance                  1
  LU pivoting                           partial
  Minor print level                     1
  Print frequency                       100
  Summary frequency                     100
  System information                    No
  Debug level                           0
  Linesearch debug                      1
  Sticky parameters                     No
  Total character workspace             1
  Total integer workspace               1
  Total real workspace                  1
  User character workspace              1
  User integer workspace                1
  User real workspace                   1
  Problem number                        0
  Nonlinear constraints                 1
  Nonlinear variables                   1
  Nonlinear objective variables         1
  Nonlinear Jacobian variables          1
  Jacobian                              Dense
  Objective                             name
  RHS                                   name
  Ranges                                name
  Bounds                                name
  Rows                                  1
  Columns                               1
  Elements                              1
  MPS file                              0
  Lower bound                           1
  Upper bound                           1
  outlev                                1
  objno                                 1
  ftimes                                1
  meminc                                1
  maxfwd                                1
  qpcheck                               1
  wantsol                               1
  version                               No
End
