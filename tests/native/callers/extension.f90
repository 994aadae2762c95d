! What f2py makes a Python extension of: minimize a function of one variable that Python gives.
subroutine minimize(objective, x, INFO)
  implicit none
  external :: objective
  double precision, intent(inout) :: x
  integer, intent(out) :: INFO
  character(8) :: cw(500), name(1)
  integer :: iw(600), state(2), needs(3), nS, nInf
  double precision :: rw(600), xmul, F, Fmul, sInf

  name = ' '
  state = 0
  call snInit(0, 0, cw, 500, iw, 600, rw, 600)
  call snOptA(0, 1, 1, 1, 1, 0d0, 1, name, objective, [1], [1], 1, 0, [0d0], [1], [1], 1, 1, &
       [-9d0], [9d0], name, [-1d20], [1d20], name, x, state(1), xmul, F, state(2), Fmul, INFO, &
       needs(1), needs(2), needs(3), nS, nInf, sInf, cw, 500, iw, 600, rw, 600, &
       cw, 500, iw, 600, rw, 600)
end subroutine
