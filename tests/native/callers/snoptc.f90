! snOptC maximizing the negative of the objective, with one derivative of each kind left out,
! a region where the functions are undefined, and at last a request to stop.
program solve_c
  implicit none
  integer, parameter :: m = 3, n = 4, neA = 6, nnCon = 1, nnObj = 3, nnJac = 2, iObj = 3
  integer, parameter :: lenw = 1000
  character(8) :: cw(lenw), cu(1) = 'go', Names(1) = ' '
  integer :: indA(neA) = [1, 1, 2, 1, 2, 3], locA(n + 1) = [1, 2, 3, 4, 7], hs(n + m)
  integer :: iw(lenw), iu(1) = 0, INFO, mincw, miniw, minrw, nS, nInf, Errors = 0
  double precision :: Acol(neA) = [0d0, 0d0, 1d0, -1d0, 1d0, -4d0]
  double precision :: bl(n + m) = [-1d20, -1d20, -1d20, 0d0, -1d20, 2d0, -1d20]
  double precision :: bu(n + m) = [1d20, 1d20, 1d20, 1d20, 5d0, 1d20, 1d20]
  double precision :: rw(lenw), ru(3) = [2, 4, 1], x(n + m), pi(m), rc(n + m), sInf, Obj
  external :: usrfun

  call snInit(0, 6, cw, lenw, iw, lenw, rw, lenw)
  call snSet('Maximize', 0, 0, Errors, cw, lenw, iw, lenw, rw, lenw)
  call snSet('Derivative level 0', 0, 0, Errors, cw, lenw, iw, lenw, rw, lenw)
  call solve()
  print *, 'solution', INFO, x(:n), -pi(:2), -rc(4), 5 - x(n + iObj) - Obj
  print *, 'undefined', iu(1)
  cu(1) = 'stop'
  call solve()
  print *, 'stopped', INFO
  stop

contains

  subroutine solve()
    x = 3; hs = 0; pi = 0
    call snOptC('Cold start', m, n, neA, 1, nnCon, nnObj, nnJac, iObj, -5d0, 'sample  ', usrfun, &
                Acol, indA, locA, bl, bu, Names, hs, x, pi, rc, &
                INFO, mincw, miniw, minrw, nS, nInf, sInf, Obj, &
                cu, 1, iu, 1, ru, 3, cw, lenw, iw, lenw, rw, lenw)
  end subroutine
end program

subroutine usrfun(mode, nnObj, nnCon, nnJac, nnL, neJac, x, fObj, gObj, fCon, gCon, &
                  nState, cu, lencu, iu, leniu, ru, lenru)
  implicit none
  integer :: mode, nnObj, nnCon, nnJac, nnL, neJac, nState, lencu, leniu, lenru, iu(leniu)
  double precision :: x(nnL), fObj, gObj(nnObj), fCon(nnCon), gCon(neJac), ru(lenru)
  character(*) :: cu(lencu)

  if (cu(1) == 'stop') then
    mode = -2
  else if (iu(1) == 0 .and. abs(x(1) - 3) > 0.01d0) then
    iu(1) = len(cu(1))
    mode = -1
  else
    fObj = -sum((x - ru)**2)
    fCon(1) = x(1)**2 + x(2)**2
    if (mode > 0) then
      gObj(2:) = -2*(x(2:) - ru(2:))
      gCon(1) = 2*x(1)
    end if
  end if
end subroutine
