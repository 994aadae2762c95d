/* The C layer: an snProblem that keeps the workspace, and indices that start at 0. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "bridge.h"

#pragma GCC visibility push(default)
#include "snopt_cwrap.h"
#pragma GCC visibility pop

enum { SHORTEST = 500, NEED_INTEGER_STORAGE = 83, MEMORY_ESTIMATED = 104 };

#define WORKSPACE prob->iw, prob->leniw, prob->rw, prob->lenrw
#define USER prob->iu, prob->leniu, prob->ru, prob->lenru
#define HOOKS prob->snLog, prob->snLog2, prob->sqLog, prob->snSTOP
#define TEXT(string) string, (string) ? (int)strlen(string) : 0

/* Workspace. If an allocation fails the length stays short, and a solve says so in its INFO. */

void init2zero(snProblem *prob)
{
    *prob = (snProblem){0};
}

void allocI(snProblem *prob, int len)
{
    prob->iw = len > 0 ? calloc((size_t)len, sizeof *prob->iw) : NULL;
    prob->leniw = prob->iw ? len : 0;
}

void allocR(snProblem *prob, int len)
{
    prob->rw = len > 0 ? calloc((size_t)len, sizeof *prob->rw) : NULL;
    prob->lenrw = prob->rw ? len : 0;
}

static void prepare(snProblem *prob, char *name, F_WORK)
{
    int is_long_enough = leniw >= SHORTEST && lenrw >= SHORTEST;
    *prob = (snProblem){.name = name, .initCalled = 1, .iw = iw, .leniw = leniw, .rw = rw,
                        .lenrw = lenrw, .userWork = is_long_enough && iw && rw};
    if (prob->userWork) return;
    allocI(prob, is_long_enough ? leniw : SHORTEST);
    allocR(prob, is_long_enough ? lenrw : SHORTEST);
}

static void *resized(const snProblem *prob, void *array, int len, size_t size)
{
    int is_ours = prob->initCalled && !prob->userWork;
    return is_ours && len >= SHORTEST ? realloc(array, (size_t)len * size) : NULL;
}

void reallocI(snProblem *prob, int len)
{
    int *iw = resized(prob, prob->iw, len, sizeof *iw);
    if (!iw) return;
    prob->iw = iw;
    prob->leniw = len;
    setIntParameter(prob, "Total integer workspace", len);
}

void reallocR(snProblem *prob, int len)
{
    double *rw = resized(prob, prob->rw, len, sizeof *rw);
    if (!rw) return;
    prob->rw = rw;
    prob->lenrw = len;
    setIntParameter(prob, "Total real workspace", len);
}

static void grow(snProblem *prob, int INFO, int miniw, int minrw)
{
    if (INFO != MEMORY_ESTIMATED) return;
    if (miniw > prob->leniw) reallocI(prob, miniw);
    if (minrw > prob->lenrw) reallocR(prob, minrw);
    prob->memCalled = 1;
}

static int dense_count(int rows, int columns)
{
    long long count = (long long)rows * columns;
    return count < INT_MAX ? (int)count : INT_MAX;
}

/* A negative count means "unknown". */
void setWorkspace(snProblem *prob, int m, int n, int neA, int negCon, int nnCon, int nnObj,
                  int nnJac)
{
    int INFO, miniw = 0, minrw = 0;
    f_snmem(&INFO, m, n, neA, negCon < 0 ? neA : negCon, nnCon, nnObj, nnJac, &miniw, &minrw,
            WORKSPACE);
    grow(prob, INFO, miniw, minrw);
}

void setWorkspaceA(snProblem *prob, int nF, int n, int neA, int neG)
{
    int INFO, miniw = 0, minrw = 0;
    f_snmema(&INFO, nF, n, neA, neG < 0 ? dense_count(nF, n) : neG, &miniw, &minrw, WORKSPACE);
    grow(prob, INFO, miniw, minrw);
}

/* Starting and finishing */

void snInitW(snProblem *prob, char *name, char *print, int summOn, F_WORK)
{
    prepare(prob, name, iw, leniw, rw, lenrw);
    f_sninitf(TEXT(print), summOn, WORKSPACE);
}

void snInitXW(snProblem *prob, char *name, char *print, int iPrint, char *summary, int iSumm,
              F_WORK)
{
    prepare(prob, name, iw, leniw, rw, lenrw);
    f_sninit(TEXT(print), iPrint, TEXT(summary), iSumm, WORKSPACE);
}

void snInit(snProblem *prob, char *name, char *print, int summOn)
{
    snInitW(prob, name, print, summOn, NULL, 0, NULL, 0);
}

void snInitX(snProblem *prob, char *name, char *print, int iPrint, char *summary, int iSumm)
{
    snInitXW(prob, name, print, iPrint, summary, iSumm, NULL, 0, NULL, 0);
}

void deleteSNOPT(snProblem *prob)
{
    if (!prob->initCalled) return;
    f_snend(WORKSPACE);
    if (!prob->userWork) {
        free(prob->iw);
        free(prob->rw);
    }
    init2zero(prob);
}

/* Files, options and hooks */

void setPrintfile(snProblem *prob, char *print)
{
    f_snsetprintf(TEXT(print), WORKSPACE);
}

void setPrintfileX(snProblem *prob, char *print, int iPrint)
{
    f_snsetprint(TEXT(print), iPrint, WORKSPACE);
}

/* Each of these wrappers gives its INFO or Errors just before the workspace. */
#define RETURN_STATUS_OF(wrapper, ...)          \
    int status;                                 \
    wrapper(__VA_ARGS__, &status, WORKSPACE);   \
    return status

int setSpecsfile(snProblem *prob, char *specs)
{
    RETURN_STATUS_OF(f_snspecf, TEXT(specs));
}

int setSpecsfileX(snProblem *prob, char *specs, int iSpecs)
{
    RETURN_STATUS_OF(f_snspec, TEXT(specs), iSpecs);
}

int setParameter(snProblem *prob, char *option)
{
    RETURN_STATUS_OF(f_snset, TEXT(option));
}

/* CasADi offers every number here first, cut to an integer, and goes on to setRealParameter only
 * after an error. So a real option, though it takes the value, must count as one. */
int setIntParameter(snProblem *prob, char *option, int value)
{
    int errors;
    f_snseti(TEXT(option), value, &errors, WORKSPACE);
    return errors ? errors : compat_option_is_real(TEXT(option));
}

int setRealParameter(snProblem *prob, char *option, double value)
{
    RETURN_STATUS_OF(f_snsetr, TEXT(option), value);
}

int getIntParameter(snProblem *prob, char *option, int *value)
{
    RETURN_STATUS_OF(f_sngeti, TEXT(option), value);
}

int getRealParameter(snProblem *prob, char *option, double *value)
{
    RETURN_STATUS_OF(f_sngetr, TEXT(option), value);
}

void setUserI(snProblem *prob, int *iu, int leniu)
{
    prob->iu = iu;
    prob->leniu = leniu;
}

void setUserR(snProblem *prob, double *ru, int lenru)
{
    prob->ru = ru;
    prob->lenru = lenru;
}

void setUserspace(snProblem *prob, F_USER)
{
    setUserI(prob, iu, leniu);
    setUserR(prob, ru, lenru);
}

void setLog(snProblem *prob, snLogger *snLog, snLogger *snLog2, snLogger *sqLog)
{
    prob->snLog = snLog;
    prob->snLog2 = snLog2;
    prob->sqLog = sqLog;
}

void setSTOP(snProblem *prob, isnSTOP snSTOP)
{
    prob->snSTOP = snSTOP;
}

/* Solving. The indices are shifted in a copy, since callbacks and other threads may read them. */

static int *from_one(const int *indices, int length)
{
    int *shifted = malloc((size_t)(length > 0 ? length : 1) * sizeof *shifted);
    for (int k = 0; shifted && k < length; k++) shifted[k] = indices[k] + 1;
    return shifted;
}

int snJac(snProblem *prob, int nF, int n, snFunA usrfun, double *x, double *xlow, double *xupp,
          int *neA, int *iAfun, int *jAvar, double *A, int *neG, int *iGfun, int *jGvar)
{
    int INFO, room = dense_count(nF, n);
    setWorkspaceA(prob, nF, n, 0, 0);
    f_snjac(&INFO, nF, n, usrfun, x, xlow, xupp, iAfun, jAvar, room, neA, A, iGfun, jGvar, room,
            neG, &(int){0}, &(int){0}, USER, WORKSPACE);
    for (int k = 0; k < *neA; k++) iAfun[k]--, jAvar[k]--;
    for (int k = 0; k < *neG; k++) iGfun[k]--, jGvar[k]--;
    return INFO;
}

int solveA(SN_SOLVE_A)
{
    int INFO = NEED_INTEGER_STORAGE;
    int *iA = from_one(iAfun, neA), *jA = from_one(jAvar, neA);
    int *iG = from_one(iGfun, neG), *jG = from_one(jGvar, neG);
    setWorkspaceA(prob, nF, n, neA, neG);
    if (iA && jA && iG && jG) {
        f_snkera(Start, prob->name, nF, n, ObjAdd, ObjRow + 1, usrfun, HOOKS, iA, jA, neA, A, iG,
                 jG, neG, xlow, xupp, Flow, Fupp, x, xstate, xmul, F, Fstate, Fmul, &INFO, nS,
                 nInf, sInf, &(int){0}, &(int){0}, USER, WORKSPACE);
    }
    free(iA), free(jA), free(iG), free(jG);
    return INFO;
}

#define SOLVE_BY_COLUMNS(wrapper, ...)                                                       \
    int INFO = NEED_INTEGER_STORAGE;                                                         \
    int *rows = from_one(indA, neA), *starts = from_one(locA, n + 1);                        \
    setWorkspace(prob, m, n, neA, -1, nnCon, nnObj, nnJac);                                  \
    if (rows && starts) {                                                                    \
        wrapper(Start, prob->name, m, n, neA, nnCon, nnObj, nnJac, iObj + 1, ObjAdd,         \
                __VA_ARGS__, HOOKS, Acol, rows, starts, bl, bu, hs, x, pi, rc, &INFO, nS,    \
                nInf, sInf, Obj, &(int){0}, &(int){0}, USER, WORKSPACE);                     \
    }                                                                                        \
    free(rows), free(starts);                                                                \
    return INFO

int solveB(SN_SOLVE_B(snConB funcon, snObjB funobj))
{
    SOLVE_BY_COLUMNS(f_snkerb, funcon, funobj);
}

int solveC(SN_SOLVE_B(snFunC usrfun))
{
    SOLVE_BY_COLUMNS(f_snkerc, usrfun);
}

int snoptA(SN_SOLVE_A)
{
    return solveA(prob, Start, nF, n, ObjAdd, ObjRow, usrfun, neA, iAfun, jAvar, A, neG, iGfun,
                  jGvar, xlow, xupp, Flow, Fupp, x, xstate, xmul, F, Fstate, Fmul, nS, nInf, sInf);
}

int snoptB(SN_SOLVE_B(snConB funcon, snObjB funobj))
{
    SOLVE_BY_COLUMNS(f_snkerb, funcon, funobj);
}

int snoptC(SN_SOLVE_B(snFunC usrfun))
{
    SOLVE_BY_COLUMNS(f_snkerc, usrfun);
}
