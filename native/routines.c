/* The exported routines. Each hands its arguments, by name, to pyomo_snopt.compat. */
#include "bridge.h"

#pragma GCC visibility push(default)
#include "snopt7_compat.h"
#pragma GCC visibility pop

/* The INFO of a routine that could not run at all; the reason is on standard error. */
#define SYSTEM_ERROR 141

#define SEND(forward, routine, ...) forward(routine, #__VA_ARGS__, (const void *[]){__VA_ARGS__})
#define FORWARD(...) SEND(compat_forward, __VA_ARGS__)
#define FORWARD_WITH_INFO(...) \
    if (!FORWARD(__VA_ARGS__)) *INFO = SYSTEM_ERROR
#define FORWARD_WITH_ERRORS(...) \
    if (!FORWARD(__VA_ARGS__)) *Errors += 1
#define FORWARD_WITH_CALLBACKS(...) \
    if (!SEND(compat_forward_with_callbacks, __VA_ARGS__)) *INFO = SYSTEM_ERROR

/* Fortran never looks at the hidden length of a character*8, and many C callers leave those
 * out. So only the lengths of character*(*) arguments are passed on. */
#define WORKSPACE cw, lencw, iw, leniw, rw, lenrw
#define USER cu, lencu, iu, leniu, ru, lenru
#define NEEDS INFO, mincw, miniw, minrw
#define PROBLEM_A                                                                          \
    Start, nF, n, nxname, nFname, ObjAdd, ObjRow, Prob, usrfun, iAfun, jAvar, lenA, neA,   \
    A, iGfun, jGvar, lenG, neG, xlow, xupp, xnames, Flow, Fupp, Fnames, x, xstate, xmul,   \
    F, Fstate, Fmul, NEEDS, nS, nInf, sInf, USER, WORKSPACE
#define PROBLEM_B                                                                          \
    Start, &Start_len, m, n, neA, nName, nnCon, nnObj, nnJac, iObj, ObjAdd, Prob, Acol,    \
    indA, locA, bl, bu, Names, hs, x, pi, rc, NEEDS, nS, nInf, sInf, Obj, USER, WORKSPACE

/* snEndF closes a log that the library opened, but not one that the program did. */
enum { UNITS = 1000, HIGHEST_SPECS_UNIT = 99 };
static char opened_for_caller[UNITS];

static int is_tracked(int unit)
{
    return 0 < unit && unit < UNITS;
}

void snlog_(void) {}
void snlog2_(void) {}
void sqlog_(void) {}

void snstop_(SN_STOP_ARGUMENTS)
{
    *iAbort = 0;
}

void sntitle_(char *title, size_t title_len)
{
    FORWARD("snTitle", title);
}

void sninit_(int *iPrint, int *iSumm, SN_WORKSPACE, size_t cw_len)
{
    FORWARD("snInit", iPrint, iSumm, WORKSPACE);
}

void sninitf_(const char *printfile, const char *summaryfile, int *iPrint, int *iSumm,
              SN_WORKSPACE, size_t printfile_len, size_t summaryfile_len, size_t cw_len)
{
    FORWARD("snInitF", printfile, &printfile_len, summaryfile, &summaryfile_len, iPrint, iSumm,
            WORKSPACE);
}

void snendf_(SN_WORKSPACE, size_t cw_len)
{
    enum { PRINT_UNIT = 11, SUMMARY_UNIT = 12 }; /* iw(12) and iw(13) */
    if (!FORWARD("snEndF", WORKSPACE) || *leniw <= SUMMARY_UNIT) return;
    for (int *unit = &iw[PRINT_UNIT]; unit <= &iw[SUMMARY_UNIT]; unit++) {
        if (!is_tracked(*unit) || !opened_for_caller[*unit]) continue;
        snfileclose_(unit);
        *unit = 0;
    }
}

static int open_for_caller(int unit, const char *name, size_t name_len, int mode)
{
    int status = compat_unit_open(unit, name, (int)name_len, mode);
    if (status == 0 && is_tracked(unit)) opened_for_caller[unit] = 1;
    return status;
}

/* The highest that is free, since programs pick small numbers for their own files. */
static int free_unit(int highest)
{
    while (highest > 0 && compat_unit_is_open(highest)) highest--;
    return highest;
}

void snfileopenappend_(int *unit, const char *name, int *status, size_t name_len)
{
    *status = open_for_caller(*unit, name, name_len, UNIT_APPEND);
}

void snfileopenread_(int *unit, const char *name, int *status, size_t name_len)
{
    *status = open_for_caller(*unit, name, name_len, UNIT_READ);
}

void snfileappend_(int *unit, const char *name, int *status, size_t name_len)
{
    *unit = free_unit(UNITS - 1);
    *status = open_for_caller(*unit, name, name_len, UNIT_APPEND);
}

void snfileread_(int *unit, const char *name, int *status, size_t name_len)
{
    *unit = free_unit(HIGHEST_SPECS_UNIT);
    *status = open_for_caller(*unit, name, name_len, UNIT_READ);
}

void snfileclose_(int *unit)
{
    if (is_tracked(*unit)) opened_for_caller[*unit] = 0;
    compat_unit_close(*unit);
}

void snspec_(int *iSpecs, int *INFO, SN_WORKSPACE, size_t cw_len)
{
    FORWARD_WITH_INFO("snSpec", iSpecs, INFO, WORKSPACE);
}

void snspecf_(const char *specsfile, int *INFO, SN_WORKSPACE, size_t specsfile_len,
              size_t cw_len)
{
    FORWARD_WITH_INFO("snSpecF", specsfile, &specsfile_len, INFO, WORKSPACE);
}

void snset_(const char *option, int *iPrint, int *iSumm, int *Errors, SN_WORKSPACE,
            size_t option_len, size_t cw_len)
{
    FORWARD_WITH_ERRORS("snSet", option, &option_len, iPrint, iSumm, Errors, WORKSPACE);
}

void snseti_(const char *option, int *ivalue, int *iPrint, int *iSumm, int *Errors,
             SN_WORKSPACE, size_t option_len, size_t cw_len)
{
    FORWARD_WITH_ERRORS("snSeti", option, &option_len, ivalue, iPrint, iSumm, Errors, WORKSPACE);
}

void snsetr_(const char *option, double *rvalue, int *iPrint, int *iSumm, int *Errors,
             SN_WORKSPACE, size_t option_len, size_t cw_len)
{
    FORWARD_WITH_ERRORS("snSetr", option, &option_len, rvalue, iPrint, iSumm, Errors, WORKSPACE);
}

void sngetc_(const char *option, char *cvalue, int *Errors, SN_WORKSPACE, size_t option_len,
             size_t cvalue_len, size_t cw_len)
{
    FORWARD_WITH_ERRORS("snGetc", option, &option_len, cvalue, Errors, WORKSPACE);
}

void sngeti_(const char *option, int *ivalue, int *Errors, SN_WORKSPACE, size_t option_len,
             size_t cw_len)
{
    FORWARD_WITH_ERRORS("snGeti", option, &option_len, ivalue, Errors, WORKSPACE);
}

void sngetr_(const char *option, double *rvalue, int *Errors, SN_WORKSPACE, size_t option_len,
             size_t cw_len)
{
    FORWARD_WITH_ERRORS("snGetr", option, &option_len, rvalue, Errors, WORKSPACE);
}

int compat_option_is_real(const char *option, size_t option_len)
{
    int is_real = 0;
    FORWARD("is real", option, &option_len, &is_real);
    return is_real;
}

void snmema_(int *INFO, int *nF, int *n, int *nxname, int *nFname, int *neA, int *neG,
             int *mincw, int *miniw, int *minrw, SN_WORKSPACE, size_t cw_len)
{
    FORWARD_WITH_INFO("snMemA", nF, n, nxname, nFname, neA, neG, NEEDS, WORKSPACE);
}

void snmemb_(int *INFO, int *m, int *n, int *neA, int *negCon, int *nnCon, int *nnJac,
             int *nnObj, int *mincw, int *miniw, int *minrw, SN_WORKSPACE, size_t cw_len)
{
    FORWARD_WITH_INFO("snMemB", m, n, neA, negCon, nnCon, nnJac, nnObj, NEEDS, WORKSPACE);
}

void snmem_(int *INFO, int *m, int *n, int *neA, int *negCon, int *nnCon, int *nnJac,
            int *nnObj, int *mincw, int *miniw, int *minrw, SN_WORKSPACE, size_t cw_len)
{
    snmemb_(INFO, m, n, neA, negCon, nnCon, nnJac, nnObj, mincw, miniw, minrw, WORKSPACE, cw_len);
}

void snreth_(int *Errors, int *lenH, double *H, int *nnH, SN_WORKSPACE, size_t cw_len)
{
    FORWARD_WITH_ERRORS("snRetH", Errors, lenH, H, nnH, WORKSPACE);
}

void snchka_(int *INFO, int *nF, int *n, int *lvlChk, snUsrfunA *usrfun, int *iGfun, int *jGvar,
             int *lenG, int *neG, double *x, int *mincw, int *miniw, int *minrw, SN_USER,
             SN_WORKSPACE, size_t cu_len, size_t cw_len)
{
    FORWARD_WITH_CALLBACKS("snChkA", nF, n, lvlChk, usrfun, iGfun, jGvar, lenG, neG, x, NEEDS,
                           USER, WORKSPACE);
}

void snjac_(int *INFO, int *nF, int *n, snUsrfunA *usrfun, int *iAfun, int *jAvar, int *lenA,
            int *neA, double *A, int *iGfun, int *jGvar, int *lenG, int *neG, double *x,
            double *xlow, double *xupp, int *mincw, int *miniw, int *minrw, SN_USER,
            SN_WORKSPACE, size_t cu_len, size_t cw_len)
{
    FORWARD_WITH_CALLBACKS("snJac", nF, n, usrfun, iAfun, jAvar, lenA, neA, A, iGfun, jGvar, lenG,
                           neG, x, xlow, xupp, NEEDS, USER, WORKSPACE);
}

/* The arguments of snSTOP are dear, and the default one reads none of them. */
#define SKIP_DEFAULT(hook) \
    if (hook == snstop_) hook = NULL

void snopta_(SN_HEAD_A, snUsrfunA *usrfun, SN_TAIL_A)
{
    FORWARD_WITH_CALLBACKS("snOptA", PROBLEM_A);
}

void snkera_(SN_HEAD_A, snUsrfunA *usrfun, SN_HOOKS, SN_TAIL_A)
{
    SKIP_DEFAULT(snSTOP);
    FORWARD_WITH_CALLBACKS("snOptA", PROBLEM_A, snSTOP);
}

void snoptb_(SN_HEAD_B, snFuncon *funcon, snFunobj *funobj, SN_TAIL_B)
{
    FORWARD_WITH_CALLBACKS("snOptB", PROBLEM_B, funcon, funobj);
}

void snopt_(SN_HEAD_B, snFuncon *funcon, snFunobj *funobj, SN_TAIL_B)
{
    FORWARD_WITH_CALLBACKS("snOptB", PROBLEM_B, funcon, funobj);
}

void snkerb_(SN_HEAD_B, snFuncon *funcon, snFunobj *funobj, SN_HOOKS, SN_TAIL_B)
{
    SKIP_DEFAULT(snSTOP);
    FORWARD_WITH_CALLBACKS("snOptB", PROBLEM_B, funcon, funobj, snSTOP);
}

void snoptc_(SN_HEAD_B, snUsrfunC *usrfun, SN_TAIL_B)
{
    FORWARD_WITH_CALLBACKS("snOptC", PROBLEM_B, usrfun);
}

void snkerc_(SN_HEAD_B, snUsrfunC *usrfun, SN_HOOKS, SN_TAIL_B)
{
    SKIP_DEFAULT(snSTOP);
    FORWARD_WITH_CALLBACKS("snOptC", PROBLEM_B, usrfun, snSTOP);
}
