/* libsnopt7_compat: SNOPT7's Fortran entry points, running the pyomo_snopt engine. Not SNOPT.
 *
 * These are Fortran conventions. Every argument goes by reference, indices start at 1, and
 * strings are padded with blanks and have no NUL. Each character argument adds its length, by
 * value, after the declared arguments; for an array that is the length of one element, 8.
 */
#ifndef SNOPT7_COMPAT_H
#define SNOPT7_COMPAT_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The solver's workspace, and the arrays that it hands to the user's functions untouched. */
#define SN_WORKSPACE char *cw, int *lencw, int *iw, int *leniw, double *rw, int *lenrw
#define SN_USER char *cu, int *lencu, int *iu, int *leniu, double *ru, int *lenru

/* User functions. Each also receives its hidden lengths, which C code is free to leave out. */

typedef void snUsrfunA(int *Status, int *n, double *x, int *needf, int *nF, double *f,
                       int *needG, int *lenG, double *G, SN_USER);
typedef void snFuncon(int *mode, int *nnCon, int *nnJac, int *neJac, double *x, double *fCon,
                      double *gCon, int *nState, SN_USER);
typedef void snFunobj(int *mode, int *nnObj, double *x, double *fObj, double *gObj, int *nState,
                      SN_USER);
typedef void snUsrfunC(int *mode, int *nnObj, int *nnCon, int *nnJac, int *nnL, int *neJac,
                       double *x, double *fObj, double *gObj, double *fCon, double *gCon,
                       int *nState, SN_USER);

#define SN_STOP_ARGUMENTS                                                                    \
    int *iAbort, int *KTcond, int *mjrPrtlvl, int *minimize, int *m, int *maxS, int *n,      \
    int *nb, int *nnCon0, int *nnCon, int *nnObj0, int *nnObj, int *nS, int *itn,            \
    int *nMajor, int *nMinor, int *nSwap, double *condZHZ, int *iObj, double *scaleObj,      \
    double *objAdd, double *fObj, double *fMerit, double *penParm, double *step,             \
    double *primalInf, double *dualInf, double *maxVi, double *maxViRel, int *hs,            \
    int *neJ, int *nlocJ, int *locJ, int *indJ, double *Jcol, int *negCon, double *scales,   \
    double *bl, double *bu, double *Fx, double *fCon, double *gCon, double *gObj,            \
    double *yCon, double *pi, double *rc, double *rg, double *x, SN_USER, SN_WORKSPACE
typedef void snStop(SN_STOP_ARGUMENTS);

/* The log hooks of snKerA, snKerB and snKerC. They are accepted and never called. Their
 * arguments differ among SNOPT's releases, so in C a function with any arguments will do. */
typedef void snLogger();
snLogger snlog_, snlog2_, sqlog_;

/* A snSTOP that never stops. */
snStop snstop_;

/* Starting and finishing */

void sntitle_(char *title, size_t title_len);
void sninit_(int *iPrint, int *iSumm, SN_WORKSPACE, size_t cw_len);
void sninitf_(const char *printfile, const char *summaryfile, int *iPrint, int *iSumm,
              SN_WORKSPACE, size_t printfile_len, size_t summaryfile_len, size_t cw_len);
void snendf_(SN_WORKSPACE, size_t cw_len);

/* Units, for callers that cannot use Fortran's OPEN. `status` is 0 on success. snFileAppend
 * and snFileRead pick a free unit and return it. */

void snfileopenappend_(int *unit, const char *name, int *status, size_t name_len);
void snfileopenread_(int *unit, const char *name, int *status, size_t name_len);
void snfileappend_(int *unit, const char *name, int *status, size_t name_len);
void snfileread_(int *unit, const char *name, int *status, size_t name_len);
void snfileclose_(int *unit);

/* Options */

void snspec_(int *iSpecs, int *INFO, SN_WORKSPACE, size_t cw_len);
void snspecf_(const char *specsfile, int *INFO, SN_WORKSPACE, size_t specsfile_len,
              size_t cw_len);
void snset_(const char *option, int *iPrint, int *iSumm, int *Errors, SN_WORKSPACE,
            size_t option_len, size_t cw_len);
void snseti_(const char *option, int *ivalue, int *iPrint, int *iSumm, int *Errors,
             SN_WORKSPACE, size_t option_len, size_t cw_len);
void snsetr_(const char *option, double *rvalue, int *iPrint, int *iSumm, int *Errors,
             SN_WORKSPACE, size_t option_len, size_t cw_len);
void sngetc_(const char *option, char *cvalue, int *Errors, SN_WORKSPACE, size_t option_len,
             size_t cvalue_len, size_t cw_len);
void sngeti_(const char *option, int *ivalue, int *Errors, SN_WORKSPACE, size_t option_len,
             size_t cw_len);
void sngetr_(const char *option, double *rvalue, int *Errors, SN_WORKSPACE, size_t option_len,
             size_t cw_len);

/* Workspace estimates. In snMemB, or snMem, nnJac comes before nnObj, unlike snOptB. */

void snmema_(int *INFO, int *nF, int *n, int *nxname, int *nFname, int *neA, int *neG,
             int *mincw, int *miniw, int *minrw, SN_WORKSPACE, size_t cw_len);
void snmemb_(int *INFO, int *m, int *n, int *neA, int *negCon, int *nnCon, int *nnJac,
             int *nnObj, int *mincw, int *miniw, int *minrw, SN_WORKSPACE, size_t cw_len);
void snmem_(int *INFO, int *m, int *n, int *neA, int *negCon, int *nnCon, int *nnJac,
            int *nnObj, int *mincw, int *miniw, int *minrw, SN_WORKSPACE, size_t cw_len);

/* The lower triangle, by rows, of the last solve's full-memory Hessian. nnH is an output. */

void snreth_(int *Errors, int *lenH, double *H, int *nnH, SN_WORKSPACE, size_t cw_len);

/* G against differences at x: each entry if lvlChk > 0, and one direction if it is 0.
 * INFO is 105 if G seems right, 55 if not, and 106 if nothing was checked. */

void snchka_(int *INFO, int *nF, int *n, int *lvlChk, snUsrfunA *usrfun, int *iGfun, int *jGvar,
             int *lenG, int *neG, double *x, int *mincw, int *miniw, int *minrw, SN_USER,
             SN_WORKSPACE, size_t cu_len, size_t cw_len);

/* The Jacobian's pattern. As in SNOPT7's library, and unlike its guide, no units are passed. */

void snjac_(int *INFO, int *nF, int *n, snUsrfunA *usrfun, int *iAfun, int *jAvar, int *lenA,
            int *neA, double *A, int *iGfun, int *jGvar, int *lenG, int *neG, double *x,
            double *xlow, double *xupp, int *mincw, int *miniw, int *minrw, SN_USER,
            SN_WORKSPACE, size_t cu_len, size_t cw_len);

/* Solving. Each routine is a head, the user's functions, in snKer the hooks, and a tail. */

#define SN_HOOKS snLogger *snLog, snLogger *snLog2, snLogger *sqLog, snStop *snSTOP

#define SN_HEAD_A                                                                            \
    int *Start, int *nF, int *n, int *nxname, int *nFname, double *ObjAdd, int *ObjRow,      \
    const char *Prob
#define SN_TAIL_A                                                                            \
    int *iAfun, int *jAvar, int *lenA, int *neA, double *A, int *iGfun, int *jGvar,          \
    int *lenG, int *neG, double *xlow, double *xupp, const char *xnames, double *Flow,       \
    double *Fupp, const char *Fnames, double *x, int *xstate, double *xmul, double *F,       \
    int *Fstate, double *Fmul, int *INFO, int *mincw, int *miniw, int *minrw, int *nS,       \
    int *nInf, double *sInf, SN_USER, SN_WORKSPACE, size_t Prob_len, size_t xnames_len,      \
    size_t Fnames_len, size_t cu_len, size_t cw_len

void snopta_(SN_HEAD_A, snUsrfunA *usrfun, SN_TAIL_A);
void snkera_(SN_HEAD_A, snUsrfunA *usrfun, SN_HOOKS, SN_TAIL_A);

#define SN_HEAD_B                                                                            \
    const char *Start, int *m, int *n, int *neA, int *nName, int *nnCon, int *nnObj,         \
    int *nnJac, int *iObj, double *ObjAdd, const char *Prob
#define SN_TAIL_B                                                                            \
    double *Acol, int *indA, int *locA, double *bl, double *bu, const char *Names, int *hs,  \
    double *x, double *pi, double *rc, int *INFO, int *mincw, int *miniw, int *minrw,        \
    int *nS, int *nInf, double *sInf, double *Obj, SN_USER, SN_WORKSPACE, size_t Start_len,  \
    size_t Prob_len, size_t Names_len, size_t cu_len, size_t cw_len

void snoptb_(SN_HEAD_B, snFuncon *funcon, snFunobj *funobj, SN_TAIL_B);
void snopt_(SN_HEAD_B, snFuncon *funcon, snFunobj *funobj, SN_TAIL_B); /* snOptB's old name */
void snkerb_(SN_HEAD_B, snFuncon *funcon, snFunobj *funobj, SN_HOOKS, SN_TAIL_B);

void snoptc_(SN_HEAD_B, snUsrfunC *usrfun, SN_TAIL_B);
void snkerc_(SN_HEAD_B, snUsrfunC *usrfun, SN_HOOKS, SN_TAIL_B);

#ifdef __cplusplus
}
#endif

#endif
