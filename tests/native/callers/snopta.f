*     Every program in this folder solves
*
*        minimize    (x1-2)**2 + (x2-4)**2 + (x3-1)**2 + 4 x4 + 5
*        subject to  x1**2 + x2**2 - x4 <= 5,  x3 + x4 >= 2,  x4 >= 0
*
*     and prints lines of a label and numbers. The Fortran ones declare
*     no interface, as SNOPT's users do not.
*
*     This one is in Fortran 77's style. It calls snOptA with its own
*     units for printing, for two SPECS blocks and for a basis file.

      program solvea
      implicit none
      integer n, nF, lenA, lenG, lencw, leniw, lenrw
      parameter (n = 4, nF = 3, lenA = 6, lenG = 7)
      parameter (lencw = 500, leniw = 2000, lenrw = 2000)
      character cw(lencw)*8, cu(1)*8, xnames(n)*8, Fnames(nF)*8, Prob*8
      character line*40
      integer iw(leniw), iu(1), iAfun(lenA), jAvar(lenA), iGfun(lenG),
     &     jGvar(lenG), xstate(n), Fstate(nF), INFO, mincw, miniw,
     &     minrw, nS, nInf, Errors, limit, pass, Start(3)
      double precision rw(lenrw), ru(1), A(lenA), x(n), xlow(n),
     &     xupp(n), xmul(n), F(nF), Flow(nF), Fupp(nF), Fmul(nF), sInf
      external usrfun
      data iAfun /1, 2, 2, 3, 0, 0/, jAvar /4, 3, 4, 4, 0, 0/
      data A /4d0, 1d0, 1d0, -1d0, 0d0, 0d0/
      data iGfun /3, 1, 1, 3, 1, 0, 0/, jGvar /2, 1, 3, 1, 2, 0, 0/
      data xlow /3*-1d20, 0d0/, xupp /4*1d20/
      data Flow /-1d20, 2d0, -1d20/, Fupp /2*1d20, 5d0/
      data xnames /'north', 'east', 'depth', 'spare'/
      data Fnames /'cost', 'demand', 'radius'/
      data Prob /'sample'/, Start /0, 2, 1/

      open (9, file='run.out', status='unknown')
      open (4, file='run.spc', status='old')
      open (11, file='run.basis', status='unknown')
      write (9, '(a)') ' before the solver'
      call snInit(9, 0, cw, lencw, iw, leniw, rw, lenrw)

      Errors = 0
      do pass = 1, 2
         call snSpec(4, INFO, cw, lencw, iw, leniw, rw, lenrw)
         call snGeti('Major iterations limit', limit, Errors,
     &        cw, lencw, iw, leniw, rw, lenrw)
         print *, 'specs', INFO, limit, Errors
      end do
      read (4, '(a)') line
      print *, 'after_specs ', line

      call snMemA(INFO, nF, n, n, nF, 4, 5, mincw, miniw, minrw,
     &     cw, lencw, iw, leniw, rw, lenrw)
      print *, 'memory', INFO, mincw, miniw, minrw

*     Cold, then warm from the arrays, then from the basis file alone.
      call snSeti('New basis file', 11, 9, 0, Errors,
     &     cw, lencw, iw, leniw, rw, lenrw)
      do pass = 1, 3
         if (pass .ne. 2) then
            x = 3
            F = 0
            Fmul = 0
            xstate = 0
            Fstate = 0
         end if
         if (pass .eq. 3) then
            rewind (11)
            call snSeti('Old basis file', 11, 9, 0, Errors,
     &           cw, lencw, iw, leniw, rw, lenrw)
         end if
         call snOptA(Start(pass), nF, n, n, nF, 5d0, 1, Prob, usrfun,
     &        iAfun, jAvar, lenA, 4, A, iGfun, jGvar, lenG, 5,
     &        xlow, xupp, xnames, Flow, Fupp, Fnames,
     &        x, xstate, xmul, F, Fstate, Fmul,
     &        INFO, mincw, miniw, minrw, nS, nInf, sInf,
     &        cu, 1, iu, 1, ru, 1, cw, lencw, iw, leniw, rw, lenrw)
         print *, 'solution', INFO, x, Fmul(3), Fmul(2), xmul(4),
     &        F(1) + 5
         print *, 'states', xstate, Fstate, nS, nInf
         print *, 'majors', iw(422)
      end do
      write (9, '(a)') ' after the solver'
      end

      subroutine usrfun(Status, n, x, needf, nF, f, needG, lenG, G,
     &     cu, lencu, iu, leniu, ru, lenru)
      implicit none
      integer Status, n, needf, nF, needG, lenG, lencu, leniu, lenru,
     &     iu(leniu)
      double precision x(n), f(nF), G(lenG), ru(lenru)
      character cu(lencu)*8

      if (Status .ne. 0) print *, 'status', Status
      if (needf .gt. 0) then
         f(1) = (x(1) - 2)**2 + (x(2) - 4)**2 + (x(3) - 1)**2
         f(3) = x(1)**2 + x(2)**2
      end if
      if (needG .gt. 0) then
         G(1) = 2*x(2)
         G(2) = 2*(x(1) - 2)
         G(3) = 2*(x(3) - 1)
         G(4) = 2*x(1)
         G(5) = 2*(x(2) - 4)
      end if
      end
