! Input and output on the calling program's own Fortran units. bridge.h declares these routines.

function compat_unit_open(unit, name, length, mode) result(status) bind(c)
  use, intrinsic :: iso_c_binding, only: c_char, c_int
  implicit none
  integer(c_int), value :: unit, length, mode
  character(kind=c_char), intent(in) :: name(length)
  integer(c_int) :: status
  character(len=length) :: path

  path = transfer(name, path)
  select case (mode)
  case (0)
    open (unit, file=path, status='old', action='read', iostat=status)
  case (1)
    open (unit, file=path, position='append', iostat=status)
  case default
    open (unit, file=path, status='replace', iostat=status)
  end select
end function

function compat_unit_is_open(unit) result(answer) bind(c)
  use, intrinsic :: iso_c_binding, only: c_int
  implicit none
  integer(c_int), value :: unit
  integer(c_int) :: answer, status
  logical :: is_open

  is_open = .false.
  inquire (unit, opened=is_open, iostat=status)
  answer = merge(1, 0, is_open)
end function

function compat_unit_write(unit, line, length) result(status) bind(c)
  use, intrinsic :: iso_c_binding, only: c_char, c_int
  implicit none
  integer(c_int), value :: unit, length
  character(kind=c_char), intent(in) :: line(length)
  integer(c_int) :: status

  write (unit, '(*(a))', iostat=status) line
end function

function compat_unit_read(unit, line, capacity) result(length) bind(c)
  use, intrinsic :: iso_c_binding, only: c_char, c_int
  implicit none
  integer(c_int), value :: unit, capacity
  character(kind=c_char), intent(out) :: line(capacity)
  integer(c_int) :: length, status
  character(len=capacity) :: text

  length = -1
  read (unit, '(a)', iostat=status) text
  if (status == 0) then
    line = transfer(text, line)
    length = len_trim(text)
  end if
end function

subroutine compat_unit_rewind(unit) bind(c)
  use, intrinsic :: iso_c_binding, only: c_int
  implicit none
  integer(c_int), value :: unit
  integer :: status

  rewind (unit, iostat=status)
end subroutine

subroutine compat_unit_flush(unit) bind(c)
  use, intrinsic :: iso_c_binding, only: c_int
  implicit none
  integer(c_int), value :: unit
  integer :: status

  flush (unit, iostat=status)
end subroutine

subroutine compat_unit_close(unit) bind(c)
  use, intrinsic :: iso_c_binding, only: c_int
  implicit none
  integer(c_int), value :: unit
  integer :: status

  close (unit, iostat=status)
end subroutine
