/* The C layer and the f_ wrappers, on the problem described in snopta.f. */
#include "snopt_cwrap.h"

#include "sample.h"

#define INF 1e20
#define OUTCOME &nS, &nInf, &sInf

static int nS, nInf, hs[7];
static double sInf, Obj, x[7], pi[3], rc[7];
static double bl[] = {-INF, -INF, -INF, 0, -INF, 2, -INF}, bu[] = {INF, INF, INF, INF, 5, INF, INF};
static double Acol[] = {0, 0, 1, -1, 1, 4};
static const int indA[] = {0, 0, 1, 0, 1, 2}, locA[] = {0, 1, 2, 3, 6}; /* in read-only memory */

#define SIZES 3, 4, 6, 1, 3, 2
#define VECTORS bl, bu, hs, x, pi, rc
#define COLUMNS Acol, (int *)indA, (int *)locA, VECTORS, &Obj, OUTCOME

static void start_again(void)
{
    for (int j = 0; j < 7; j++) x[j] = 3, hs[j] = 0;
}

static void show(int INFO, double *multipliers, double objective)
{
    printf("solution %d %.9f %.9f %.9f %.9f %.9f %.9f %.9f %.9f\n", INFO, x[0], x[1], x[2], x[3],
           multipliers[0], multipliers[1], rc[3], objective + 5);
}

static void show_b(int INFO)
{
    show(INFO, pi, Obj + x[6]);
}

static void show_specs(snProblem *prob, int INFO)
{
    int limit;
    getIntParameter(prob, "Major iterations limit", &limit);
    printf("specs %d %d\n", INFO, limit);
}

static void try_options(snProblem *prob)
{
    show_specs(prob, setSpecsfile(prob, "run.spc"));
    setParameter(prob, "Major iterations limit 3");
    show_specs(prob, setSpecsfileX(prob, "run.spc", 4));
    show_specs(prob, setSpecsfileX(prob, "missing.spc", 4));

    double tolerance;
    printf("options %d", setParameter(prob, "Verify level 3"));
    printf(" %d", setIntParameter(prob, "Minor iterations limit", 300));
    printf(" %d", setIntParameter(prob, "No such option", 1));
    printf(" %d", setIntParameter(prob, "Major optimality tolerance", 0));
    printf(" %d", setRealParameter(prob, "Major optimality tolerance", 1.5e-7));
    getRealParameter(prob, "Major optimality tolerance", &tolerance);
    printf(" %g\n", tolerance);
}

static void solve_form_a(snProblem *prob)
{
    int neA, neG, iAfun[12], jAvar[12], iGfun[12], jGvar[12], Fstate[3] = {0}, INFO;
    double A[12], F[3], Fmul[3] = {0}, Flow[] = {-INF, -INF, 2}, Fupp[] = {INF, 5, INF};
    start_again();
    INFO = snJac(prob, 3, 4, whole, x, bl, bu, &neA, iAfun, jAvar, A, &neG, iGfun, jGvar);
    printf("snjac %d %d %d %d\n", INFO, neA, neG, iGfun[0]);
    INFO = solveA(prob, 0, 3, 4, 5, 0, whole, neA, iAfun, jAvar, A, neG, iGfun, jGvar, bl, bu, Flow,
                  Fupp, x, hs, rc, F, Fstate, Fmul, OUTCOME);
    show(INFO, Fmul + 1, F[0]);

    /* The wrappers count from 1. */
    int iw[900];
    double rw[900];
    f_sninitx("", 0, "screen and no further", 6, iw, 900, rw, 900);
    start_again();
    f_snjac(&INFO, 3, 4, whole, x, bl, bu, iAfun, jAvar, 12, &neA, A, iGfun, jGvar, 12, &neG, &nS,
            &nS, NULL, 0, NULL, 0, iw, 900, rw, 900);
    f_snopta(0, "a name of any length", 3, 4, 5, 1, whole, iAfun, jAvar, neA, A, iGfun, jGvar, neG,
             bl, bu, Flow, Fupp, x, hs, rc, F, Fstate, Fmul, &INFO, OUTCOME, &(int){0}, &(int){0},
             NULL, 0, NULL, 0, iw, 900, rw, 900);
    show(INFO, Fmul + 1, F[0]);

    int rows[] = {1, 1, 2, 1, 2, 3}, starts[] = {1, 2, 3, 4, 7};
    start_again();
    f_snoptb(0, "b", SIZES, 3, 5, funcon, funobj, Acol, rows, starts, VECTORS, &INFO, OUTCOME, &Obj,
             &(int){0}, &(int){0}, NULL, 0, NULL, 0, iw, 900, rw, 900);
    show_b(INFO);
    f_snend(iw, 900, rw, 900);
}

static void stop(SN_STOP_ARGUMENTS)
{
    *iAbort = 1;
    ru[0] = iu[0];
}

void dload_(int *, double *, double *, int *), dcopy_(int *, double *, int *, double *, int *);
void iload_(int *, int *, int *, int *), icopy_(int *, int *, int *, int *, int *);
double ddot_(int *, double *, int *, double *, int *);

static void try_vectors(void)
{
    int one = 1, two = 2, three = 3, back = -1, i[2], j[2];
    double u[] = {1, 2, 3}, v[3];
    dcopy_(&three, u, &one, v, &back);
    dload_(&one, &(double){7}, v, &two);
    iload_(&two, &(int){5}, i, &one);
    icopy_(&two, i, &one, j, &one);
    printf("vectors %g %g %g %g %d %d\n", v[0], v[1], v[2], ddot_(&two, u, &two, v, &one),
           j[0], j[1]);
}

static void log_nothing(int *iAbort, double *step)
{
}

int main(void)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    snProblem prob;
    snInit(&prob, "sample", "run.out", 1);
    try_options(&prob);
    solve_form_a(&prob);
    start_again();
    show_b(solveB(&prob, 0, SIZES, 2, 5, funcon, funobj, COLUMNS));
    start_again();
    show_b(solveC(&prob, 0, SIZES, 2, 5, both, COLUMNS));
    show_b(snoptC(&prob, 1, SIZES, 2, 5, both, COLUMNS));
    printf("warm %d\n", prob.iw[421]);

    int iu[] = {42}, INFO;
    double ru[1];
    setUserspace(&prob, iu, 1, ru, 1);
    setSTOP(&prob, stop);
    start_again();
    INFO = snoptB(&prob, 0, SIZES, 2, 5, funcon, funobj, COLUMNS);
    printf("stopped %d %g\n", INFO, ru[0]);
    deleteSNOPT(&prob);
    deleteSNOPT(&prob);

    /* The file must have been closed for the second round to open it. */
    for (int round = 0; round < 2; round++) {
        snInitX(&prob, "sample", round ? "" : "second.out", round ? 0 : 9, "", 0);
        if (round) setPrintfile(&prob, "second.out");
        start_again();
        show_b(solveC(&prob, 0, SIZES, 2, 5, both, COLUMNS));
        deleteSNOPT(&prob);
    }

    int iw[500];
    double rw[500];
    snInitW(&prob, "sample", "", 0, iw, 500, rw, 500);
    INFO = solveC(&prob, 0, SIZES, 2, 5, both, COLUMNS);
    printf("short %d %d\n", INFO, prob.leniw);
    deleteSNOPT(&prob);

    init2zero(&prob);
    allocI(&prob, 600);
    allocR(&prob, 700);
    isnLog major_log = log_nothing;
    isnLog2 minor_log = NULL;
    isqLog qp_log = NULL;
    setLog(&prob, major_log, minor_log, qp_log);
    printf("allocated %d %d %d\n", prob.leniw, prob.lenrw, prob.initCalled);
    free(prob.iw);
    free(prob.rw);

    try_vectors();
    return 0;
}
