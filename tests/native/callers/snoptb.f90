! snOptB with a workspace that starts too small and doubles as the user's arrays, then the same
! through snOpt, and through snKerB with a snSTOP that ends the run.
program solve_b
  implicit none
  integer, parameter :: m = 3, n = 4, neA = 6, nnCon = 1, nnObj = 3, nnJac = 2, iObj = 3
  integer, parameter :: lencw = 500
  character(8) :: cw(lencw), Names(1) = ' '
  integer, allocatable :: iw(:)
  double precision, allocatable :: rw(:)
  integer :: indA(neA) = [1, 1, 2, 1, 3, 2], locA(n + 1) = [1, 2, 3, 4, 7], hs(n + m)
  integer :: INFO, mincw, miniw, minrw, nS, nInf, Errors = 0
  double precision :: Acol(neA) = [0d0, 0d0, 1d0, -1d0, 4d0, 1d0]
  double precision :: bl(n + m) = [-1d20, -1d20, -1d20, 0d0, -1d20, 2d0, -1d20]
  double precision :: bu(n + m) = [1d20, 1d20, 1d20, 1d20, 5d0, 1d20, 1d20]
  double precision :: x(n + m), pi(m), rc(n + m), sInf, Obj
  external :: funcon, funobj, watch, snOptB, snOpt, snLog, snLog2, sqLog

  allocate (iw(510), rw(500))
  call snInit(0, 0, cw, lencw, iw, size(iw), rw, size(rw))
  call set('Problem number', 4)
  call set('User integer workspace', 510)
  iw(510) = 2
  call solve(snOptB, 'short')

  call snMemB(INFO, m, n, neA, 2, nnCon, nnJac, nnObj, mincw, miniw, minrw, &
              cw, lencw, iw, size(iw), rw, size(rw))
  print *, 'memory', INFO
  iw = [iw, spread(0, 1, miniw - size(iw))]
  call set('Total integer workspace', miniw)
  call solve(snOptB, 'short')
  rw = [rw, spread(0d0, 1, minrw - size(rw))]
  call set('Total real workspace', minrw)
  call solve(snOptB, 'solution')
  print *, 'rows', x(n + 1:), rc(n + 1:n + 2), Obj
  call solve(snOpt, 'solution')

  x = 3; hs = 0; pi = 0
  call snKerB('Cold', m, n, neA, 1, nnCon, nnObj, nnJac, iObj, 5d0, 'watched ', funcon, funobj, &
              snLog, snLog2, sqLog, watch, Acol, indA, locA, bl, bu, Names, hs, x, pi, rc, &
              INFO, mincw, miniw, minrw, nS, nInf, sInf, Obj, &
              cw, lencw, iw, size(iw), rw, size(rw), cw, lencw, iw, size(iw), rw, size(rw))
  print *, 'stopped', INFO, 5 + x(n + iObj) + Obj, x

contains

  subroutine set(option, value)
    character(*) :: option
    integer :: value

    call snSeti(option, value, 0, 0, Errors, cw, lencw, iw, size(iw), rw, size(rw))
  end subroutine

  subroutine solve(solver, label)
    external :: solver
    character(*) :: label

    x = 3; hs = 0; pi = 0; rc = 0; Obj = 0
    call solver('Cold', m, n, neA, 1, nnCon, nnObj, nnJac, iObj, 5d0, 'sample  ', funcon, funobj, &
                Acol, indA, locA, bl, bu, Names, hs, x, pi, rc, &
                INFO, mincw, miniw, minrw, nS, nInf, sInf, Obj, &
                cw, lencw, iw, size(iw), rw, size(rw), cw, lencw, iw, size(iw), rw, size(rw))
    print *, label, INFO, x(:n), pi(:2), rc(4), 5 + x(n + iObj) + Obj
  end subroutine
end program

subroutine funcon(mode, nnCon, nnJac, neJac, x, fCon, gCon, nState, cu, lencu, iu, leniu, ru, lenru)
  implicit none
  integer :: mode, nnCon, nnJac, neJac, nState, lencu, leniu, lenru, iu(leniu)
  double precision :: x(nnJac), fCon(nnCon), gCon(nnCon, nnJac), ru(lenru)
  character(8) :: cu(lencu)

  if (nState /= 0) print *, 'calls funcon', nState
  if (mode /= 1) fCon(1) = sum(x**2)
  if (mode /= 0) gCon(1, :) = 2*x
end subroutine

subroutine funobj(mode, nnObj, x, fObj, gObj, nState, cu, lencu, iu, leniu, ru, lenru)
  implicit none
  integer :: mode, nnObj, nState, lencu, leniu, lenru, iu(leniu), number, Errors
  double precision :: x(nnObj), fObj, gObj(nnObj), ru(lenru), centre(3)
  character(8) :: cu(lencu)

  ! One coordinate is in the user's part of the workspace, and one is an option.
  if (nState /= 0) print *, 'calls funobj', nState
  Errors = 0
  call snGeti('Problem number', number, Errors, cu, lencu, iu, leniu, ru, lenru)
  centre = [iu(510), number, 1]
  if (mode /= 1) fObj = sum((x - centre)**2)
  if (mode /= 0) gObj = 2*(x - centre)
end subroutine

subroutine watch(iAbort, KTcond, mjrPrtlvl, minimize, m, maxS, n, nb, nnCon0, nnCon, nnObj0, &
                 nnObj, nS, itn, nMajor, nMinor, nSwap, condZHZ, iObj, scaleObj, objAdd, fObj, &
                 fMerit, penParm, step, primalInf, dualInf, maxVi, maxViRel, hs, neJ, nlocJ, &
                 locJ, indJ, Jcol, negCon, scales, bl, bu, Fx, fCon, gCon, gObj, yCon, pi, rc, &
                 rg, x, cu, lencu, iu, leniu, ru, lenru, cw, lencw, iw, leniw, rw, lenrw)
  implicit double precision (a-h, o-z)
  logical :: KTcond(2)
  character(8) :: cu(lencu), cw(lencw)
  dimension :: penParm(4), locJ(nlocJ), fCon(nnCon0), x(nb), iu(leniu), iw(leniw)

  print *, 'watched', nMajor, objAdd + fObj + x(n + iObj), x
  if (nMajor == 0) print *, 'layout', m, n, nnCon, nnObj, minimize, locJ(nlocJ), iu(510), lencw
  if (nMajor == 1) iAbort = 1
end subroutine
