! snJac, and then snOptA twice on one workspace: with the routine that snJac saw, which gives the
! whole of F, and with one that leaves the linear terms out. Files are opened by name.
program find_pattern
  implicit none
  integer, parameter :: n = 4, nF = 3, lenA = n*nF, lenG = n*nF, lenw = 2000
  character(8) :: cw(lenw), names(1) = ' ', word
  integer :: iw(lenw), iAfun(lenA), jAvar(lenA), iGfun(lenG), jGvar(lenG), xstate(n), Fstate(nF)
  integer :: INFO, iPrint, iSumm, neA, neG, mincw, miniw, minrw, nS, nInf, Errors = 0, k
  double precision :: rw(lenw), A(lenA), x(n) = 3, xmul(n), F(nF), Fmul(nF), sInf, tolerance
  double precision :: xlow(n) = [-1d20, -1d20, -1d20, 0d0], xupp(n) = 1d20
  double precision :: Flow(nF) = [-1d20, 2d0, -1d20], Fupp(nF) = [1d20, 1d20, 5d0]
  character(30) :: title
  external :: whole, nonlinear_part

  call snTitle(title)
  print *, 'title ', title
  call snInitF('run.out', 'screen', iPrint, iSumm, cw, lenw, iw, lenw, rw, lenw)
  write (iPrint, '(a)') ' written by the program'
  call snSpecF('run.spc', INFO, cw, lenw, iw, lenw, rw, lenw)
  call snSetr('Major optimality tolerance', 1.25d-6, iPrint, iSumm, Errors, &
              cw, lenw, iw, lenw, rw, lenw)
  call snGetr('Major optimality tolerance', tolerance, Errors, cw, lenw, iw, lenw, rw, lenw)
  call snSet('Solution No', iPrint, iSumm, Errors, cw, lenw, iw, lenw, rw, lenw)
  call snGetc('Solution', word, Errors, cw, lenw, iw, lenw, rw, lenw)
  print *, 'options', INFO, iSumm, tolerance, Errors
  print *, 'word ', word

  call snJac(INFO, nF, n, whole, iAfun, jAvar, lenA, neA, A, iGfun, jGvar, lenG, neG, &
             x, xlow, xupp, mincw, miniw, minrw, &
             cw, lenw, iw, lenw, rw, lenw, cw, lenw, iw, lenw, rw, lenw)
  print *, 'snjac', INFO, x
  do k = 1, neA
    print *, 'A', iAfun(k), jAvar(k), A(k)
  end do
  do k = 1, neG
    print *, 'G', iGfun(k), jGvar(k)
  end do

  call snSeti('Derivative option', 0, iPrint, iSumm, Errors, cw, lenw, iw, lenw, rw, lenw)
  call solve(whole)
  call solve(nonlinear_part)
  call snEndF(cw, lenw, iw, lenw, rw, lenw)

contains

  subroutine solve(usrfun)
    external :: usrfun

    x = 3; F = 0; Fmul = 0; xstate = 0; Fstate = 0
    call snOptA(0, nF, n, 1, 1, 5d0, 1, 'pattern ', usrfun, &
                iAfun, jAvar, lenA, neA, A, iGfun, jGvar, lenG, neG, &
                xlow, xupp, names, Flow, Fupp, names, x, xstate, xmul, F, Fstate, Fmul, &
                INFO, mincw, miniw, minrw, nS, nInf, sInf, &
                cw, lenw, iw, lenw, rw, lenw, cw, lenw, iw, lenw, rw, lenw)
    print *, 'solution', INFO, x, Fmul(3), Fmul(2), xmul(4), F(1) + 5
  end subroutine
end program

subroutine whole(Status, n, x, needf, nF, f, needG, lenG, G, cu, lencu, iu, leniu, ru, lenru)
  implicit none
  integer :: Status, n, needf, nF, needG, lenG, lencu, leniu, lenru, iu(leniu)
  double precision :: x(n), f(nF), G(lenG), ru(lenru)
  character(8) :: cu(lencu)

  call nonlinear_part(Status, n, x, needf, nF, f, needG, lenG, G, cu, lencu, iu, leniu, ru, lenru)
  f = f + [4*x(4), x(3) + x(4), -x(4)]
end subroutine

subroutine nonlinear_part(Status, n, x, needf, nF, f, needG, lenG, G, &
                          cu, lencu, iu, leniu, ru, lenru)
  implicit none
  integer :: Status, n, needf, nF, needG, lenG, lencu, leniu, lenru, iu(leniu)
  double precision :: x(n), f(nF), G(lenG), ru(lenru)
  character(8) :: cu(lencu)

  f = [(x(1) - 2)**2 + (x(2) - 4)**2 + (x(3) - 1)**2, 0d0, x(1)**2 + x(2)**2]
end subroutine
