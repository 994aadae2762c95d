/* snSpec, snJac, snOptA, snOptB and snOptC from C, on the problem described in snopta.f. */
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "snopt7_compat.h"

#include "sample.h"

#define INT(value) (&(int){value})
#define INF 1e20

static char cw[500 * 8], name[8] = "sample  ";
static int iw[2000], lencw = 500, lenw = 2000, INFO, mincw, miniw, minrw, nS, nInf;
static double rw[2000], sInf, ObjAdd = 5;

#define WORK cw, &lencw, iw, &lenw, rw, &lenw
#define OUTCOME &INFO, &mincw, &miniw, &minrw, &nS, &nInf, &sInf

static void report(const double *x, const double *pi, double rc, double objective)
{
    printf("solution %d %.12g %.12g %.12g %.12g %.12g %.12g %.12g %.12g\n", INFO, x[0], x[1], x[2],
           x[3], pi[0], pi[1], rc, objective);
}

static void solve_a(void)
{
    int iAfun[12], jAvar[12], iGfun[12], jGvar[12], neA, neG, xstate[4] = {0}, Fstate[3] = {0};
    double A[12], x[] = {3, 3, 3, 3}, xmul[4], F[3] = {0}, Fmul[3] = {0};
    double xlow[] = {-INF, -INF, -INF, 0}, xupp[] = {INF, INF, INF, INF};
    double Flow[] = {-INF, -INF, 2}, Fupp[] = {INF, 5, INF};

    snjac_(&INFO, INT(3), INT(4), whole, iAfun, jAvar, INT(12), &neA, A, iGfun, jGvar, INT(12),
           &neG, x, xlow, xupp, &mincw, &miniw, &minrw, WORK, WORK, 8, 8);
    printf("snjac %d %d %d\n", INFO, neA, neG);
    snseti_("Derivative option", INT(0), INT(0), INT(0), INT(0), WORK, 17, 8);
    snopta_(INT(0), INT(3), INT(4), INT(1), INT(1), &ObjAdd, INT(1), name, whole, iAfun, jAvar,
            INT(12), &neA, A, iGfun, jGvar, INT(12), &neG, xlow, xupp, name, Flow, Fupp, name, x,
            xstate, xmul, F, Fstate, Fmul, OUTCOME, WORK, WORK, 8, 8, 8, 8, 8);
    report(x, Fmul + 1, xmul[3], F[0] + ObjAdd);
}

static void solve_b_or_c(int one_routine)
{
    int indA[] = {1, 1, 2, 1, 2, 3}, locA[] = {1, 2, 3, 4, 7}, hs[7] = {0};
    double Acol[] = {0, 0, 1, -1, 1, 4}, x[7] = {3, 3, 3, 3}, pi[3] = {0}, rc[7], Obj;
    double bl[] = {-INF, -INF, -INF, 0, -INF, 2, -INF}, bu[] = {INF, INF, INF, INF, 5, INF, INF};

#define HEAD "Cold", INT(3), INT(4), INT(6), INT(1), INT(1), INT(3), INT(2), INT(3), &ObjAdd, name
#define TAIL Acol, indA, locA, bl, bu, name, hs, x, pi, rc, OUTCOME, &Obj, WORK, WORK, 4, 8, 8, 8, 8
    if (one_routine)
        snoptc_(HEAD, both, TAIL);
    else
        snoptb_(HEAD, funcon, funobj, TAIL);
    report(x, pi, rc[3], ObjAdd + x[6] + Obj);
}

int main(void)
{
    int printing = 9, specs = 4, status[2], limit;

    signal(SIGINT, SIG_DFL);
    snfileopenappend_(&printing, "run.out", &status[0], strlen("run.out"));
    snfileopenread_(&specs, "run.spc", &status[1], strlen("run.spc"));
    sninit_(&printing, INT(0), WORK, 8);
    for (int block = 0; block < 2; block++) {
        snspec_(&specs, &INFO, WORK, 8);
        sngeti_("Major iterations limit", &limit, INT(0), WORK, 22, 8);
        printf("specs %d %d %d\n", INFO, limit, status[block]);
    }
    solve_a();
    solve_b_or_c(0);
    solve_b_or_c(1);
    snfileclose_(&printing);
    printf("ctrl_c_is_ours %d\n", signal(SIGINT, SIG_DFL) == SIG_DFL);
    return 0;
}
