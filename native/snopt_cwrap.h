/* libsnopt7_compat: the two C interfaces of SNOPT 7.7, running the pyomo_snopt engine. Not SNOPT.
 *
 * The file has the name that C programs for SNOPT include.
 */
#ifndef SNOPT7_COMPAT_CWRAP_H
#define SNOPT7_COMPAT_CWRAP_H

/* Those programs count on getting these from here. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "snopt7_compat.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef snUsrfunA *snFunA;
typedef snFuncon *snConB;
typedef snFunobj *snObjB;
typedef snUsrfunC *snFunC;
typedef snStop *isnSTOP;
typedef snLogger *isnLog, *isnLog2, *isqLog;

/* The f_ wrappers. Scalar inputs go by value and indices start at 1. A string ends at its length
 * or its NUL. There is no cw, there are no names, and a hook may be NULL. */

#define F_WORK int *iw, int leniw, double *rw, int lenrw
#define F_USER int *iu, int leniu, double *ru, int lenru

void f_sninit(const char *print, int plen, int iPrint, const char *summary, int slen, int iSumm,
              F_WORK);
void f_sninitf(const char *print, int plen, int summOn, F_WORK);
void f_sninitx(const char *print, int plen, const char *summary, int slen, F_WORK);
void f_snsetprint(const char *print, int plen, int iPrint, F_WORK);
void f_snsetprintf(const char *print, int plen, F_WORK);
void f_snend(F_WORK);

void f_snspec(const char *specs, int len, int iSpecs, int *INFO, F_WORK);
void f_snspecf(const char *specs, int len, int *INFO, F_WORK);
void f_snset(const char *option, int len, int *Errors, F_WORK);
void f_snseti(const char *option, int len, int value, int *Errors, F_WORK);
void f_snsetr(const char *option, int len, double value, int *Errors, F_WORK);
void f_sngeti(const char *option, int len, int *value, int *Errors, F_WORK);
void f_sngetr(const char *option, int len, double *value, int *Errors, F_WORK);

/* In f_snmem nnObj comes before nnJac, unlike snMemB. */
void f_snmema(int *INFO, int nF, int n, int neA, int neG, int *miniw, int *minrw, F_WORK);
void f_snmem(int *INFO, int m, int n, int neA, int negCon, int nnCon, int nnObj, int nnJac,
             int *miniw, int *minrw, F_WORK);

void f_snjac(int *INFO, int nF, int n, snFunA usrfun, double *x, double *xlow, double *xupp,
             int *iAfun, int *jAvar, int lenA, int *neA, double *A, int *iGfun, int *jGvar,
             int lenG, int *neG, int *miniw, int *minrw, F_USER, F_WORK);

#define SN_VECTORS_A                                                                         \
    double *xlow, double *xupp, double *Flow, double *Fupp, double *x, int *xstate,          \
    double *xmul, double *F, int *Fstate, double *Fmul
#define F_HEAD_A int Start, const char *name, int nF, int n, double ObjAdd, int ObjRow
#define F_TAIL_A                                                                             \
    int *iAfun, int *jAvar, int neA, double *A, int *iGfun, int *jGvar, int neG,             \
    SN_VECTORS_A, int *INFO, int *nS, int *nInf, double *sInf, int *miniw, int *minrw,       \
    F_USER, F_WORK

/* Start is as for snOptA: 0 cold, 1 basis file, 2 warm, 3 hot. */
void f_snopta(F_HEAD_A, snFunA usrfun, F_TAIL_A);
void f_snkera(F_HEAD_A, snFunA usrfun, SN_HOOKS, F_TAIL_A);

#define SN_SIZES_B int m, int n, int neA, int nnCon, int nnObj, int nnJac, int iObj, double ObjAdd
#define SN_VECTORS_B                                                                         \
    double *Acol, int *indA, int *locA, double *bl, double *bu, int *hs, double *x,          \
    double *pi, double *rc
#define F_HEAD_B int Start, const char *name, SN_SIZES_B
#define F_TAIL_B                                                                             \
    SN_VECTORS_B, int *INFO, int *nS, int *nInf, double *sInf, double *Obj, int *miniw,      \
    int *minrw, F_USER, F_WORK

/* Here Start is 1 for warm, 2 for hot, and anything else for cold. */
void f_snoptb(F_HEAD_B, snConB funcon, snObjB funobj, F_TAIL_B);
void f_snkerb(F_HEAD_B, snConB funcon, snObjB funobj, SN_HOOKS, F_TAIL_B);
void f_snoptc(F_HEAD_B, snFunC usrfun, F_TAIL_B);
void f_snkerc(F_HEAD_B, snFunC usrfun, SN_HOOKS, F_TAIL_B);

/* The C layer. It keeps the workspace, and indices start at 0, so -1 is "no objective row".
 * Clients allocate this structure and write its fields, so its layout is SNOPT 7.7's. */

typedef struct {
    char *name;
    int memCalled, initCalled;
    int userWork; /* iw and rw are the program's, and so are neither resized nor freed */
    snStop *snSTOP;
    snLogger *snLog, *snLog2, *sqLog;
    int lenrw, leniw;
    int *iw;
    double *rw;
    int lenru, leniu;
    int *iu;
    double *ru;
} snProblem;

/* With X the program picks the units, and with W it may bring the workspace. */
void snInit(snProblem *prob, char *name, char *print, int summOn);
void snInitW(snProblem *prob, char *name, char *print, int summOn, F_WORK);
void snInitX(snProblem *prob, char *name, char *print, int iPrint, char *summary, int iSumm);
void snInitXW(snProblem *prob, char *name, char *print, int iPrint, char *summary, int iSumm,
              F_WORK);
void deleteSNOPT(snProblem *prob);

void setPrintfile(snProblem *prob, char *print);
void setPrintfileX(snProblem *prob, char *print, int iPrint);

/* These two return INFO. */
int setSpecsfile(snProblem *prob, char *specs);
int setSpecsfileX(snProblem *prob, char *specs, int iSpecs);

/* These return the number of errors. Giving setIntParameter a real option counts as one. */
int setParameter(snProblem *prob, char *option);
int setIntParameter(snProblem *prob, char *option, int value);
int setRealParameter(snProblem *prob, char *option, double value);
int getIntParameter(snProblem *prob, char *option, int *value);
int getRealParameter(snProblem *prob, char *option, double *value);

void setUserI(snProblem *prob, int *iu, int leniu);
void setUserR(snProblem *prob, double *ru, int lenru);
void setUserspace(snProblem *prob, F_USER);
void setLog(snProblem *prob, snLogger *snLog, snLogger *snLog2, snLogger *sqLog);
void setSTOP(snProblem *prob, isnSTOP snSTOP);

/* A solve sizes the workspace by itself, so a program needs none of these. */
void setWorkspace(snProblem *prob, int m, int n, int neA, int negCon, int nnCon, int nnObj,
                  int nnJac);
void setWorkspaceA(snProblem *prob, int nF, int n, int neA, int neG);
void init2zero(snProblem *prob);
void allocI(snProblem *prob, int len);
void allocR(snProblem *prob, int len);
void reallocI(snProblem *prob, int len);
void reallocR(snProblem *prob, int len);

/* The rest return INFO. snJac's arrays need room for nF * n entries. */
int snJac(snProblem *prob, int nF, int n, snFunA usrfun, double *x, double *xlow, double *xupp,
          int *neA, int *iAfun, int *jAvar, double *A, int *neG, int *iGfun, int *jGvar);

#define SN_SOLVE_A                                                                           \
    snProblem *prob, int Start, int nF, int n, double ObjAdd, int ObjRow, snFunA usrfun,     \
    int neA, int *iAfun, int *jAvar, double *A, int neG, int *iGfun, int *jGvar,             \
    SN_VECTORS_A, int *nS, int *nInf, double *sInf
#define SN_SOLVE_B(...)                                                                      \
    snProblem *prob, int Start, SN_SIZES_B, __VA_ARGS__, SN_VECTORS_B, double *Obj, int *nS, \
    int *nInf, double *sInf

/* Each routine has two names. */
int solveA(SN_SOLVE_A);
int snoptA(SN_SOLVE_A);
int solveB(SN_SOLVE_B(snConB funcon, snObjB funobj));
int snoptB(SN_SOLVE_B(snConB funcon, snObjB funobj));
int solveC(SN_SOLVE_B(snFunC usrfun));
int snoptC(SN_SOLVE_B(snFunC usrfun));

#ifdef __cplusplus
}
#endif

#endif
