/* The f_ wrappers: the Fortran routines, for callers that pass scalars by value and have no cw. */
#define _GNU_SOURCE
#include <stdlib.h>
#include <string.h>

#pragma GCC visibility push(default)
#include "snopt_cwrap.h"
#pragma GCC visibility pop

enum { SCREEN = 6, LENCW = 500, NAME_LENGTH = 8, BAD_SPECS_UNIT = 131 };

/* Nothing lasts in cw, so each call has its own and threads share none. It serves as cu too. */
#define CHARACTERS (char[LENCW * NAME_LENGTH]){0}, &(int){LENCW}
#define WORKSPACE CHARACTERS, iw, &leniw, rw, &lenrw
#define USER CHARACTERS, iu, &leniu, ru, &lenru
#define NEEDS &(int){0}, miniw, minrw
#define NO_UNITS &(int){0}, &(int){0}
#define ONE &(int){1}
#define NO_NAMES "        "

static size_t length_of(const char *text, int length)
{
    return text && length > 0 ? strnlen(text, (size_t)length) : 0;
}

static const char *padded(char Prob[NAME_LENGTH], const char *name)
{
    memset(Prob, ' ', NAME_LENGTH);
    return name ? memcpy(Prob, name, length_of(name, NAME_LENGTH)) : Prob;
}
#define PROB padded((char[NAME_LENGTH]){0}, name)

static int cannot_write(const char *name, int length)
{
    fprintf(stderr, "libsnopt7_compat: cannot write to %.*s\n", length, name);
    return 0;
}

/* Returns the unit, or 0 if the file cannot be opened. */
static int log_unit(const char *name, int length, int unit)
{
    int status = 0;
    if (unit > 0 && unit != SCREEN && length_of(name, length))
        snfileopenappend_(&unit, name, &status, length_of(name, length));
    return status ? cannot_write(name, length) : unit;
}

void f_sninit(const char *print, int plen, int iPrint, const char *summary, int slen, int iSumm,
              F_WORK)
{
    iPrint = log_unit(print, plen, iPrint);
    iSumm = log_unit(summary, slen, iSumm);
    sninit_(&iPrint, &iSumm, WORKSPACE, 8);
}

void f_sninitx(const char *print, int plen, const char *summary, int slen, F_WORK)
{
    sninitf_(print, summary, NO_UNITS, WORKSPACE, length_of(print, plen),
             length_of(summary, slen), 8);
}

void f_sninitf(const char *print, int plen, int summOn, F_WORK)
{
    const char *summary = summOn ? "screen" : "";
    f_sninitx(print, plen, summary, (int)strlen(summary), iw, leniw, rw, lenrw);
}

static void use_print_unit(int unit, F_WORK)
{
    static const char option[] = "Print file";
    f_snseti(option, sizeof option, unit, &(int){0}, iw, leniw, rw, lenrw);
}

void f_snsetprint(const char *print, int plen, int iPrint, F_WORK)
{
    use_print_unit(log_unit(print, plen, iPrint), iw, leniw, rw, lenrw);
}

void f_snsetprintf(const char *print, int plen, F_WORK)
{
    int unit, status;
    if (!length_of(print, plen)) return;
    snfileappend_(&unit, print, &status, length_of(print, plen));
    use_print_unit(status ? cannot_write(print, plen) : unit, iw, leniw, rw, lenrw);
}

void f_snend(F_WORK)
{
    snendf_(WORKSPACE, 8);
}

void f_snspec(const char *specs, int len, int iSpecs, int *INFO, F_WORK)
{
    int status;
    *INFO = BAD_SPECS_UNIT;
    snfileopenread_(&iSpecs, specs, &status, length_of(specs, len));
    if (status) return;
    snspec_(&iSpecs, INFO, WORKSPACE, 8);
    snfileclose_(&iSpecs);
}

void f_snspecf(const char *specs, int len, int *INFO, F_WORK)
{
    snspecf_(specs, INFO, WORKSPACE, length_of(specs, len), 8);
}

/* The Fortran routines add to Errors, and the wrappers start it from zero. */
#define OPTION_TAIL (*Errors = 0, Errors), WORKSPACE, length_of(option, len), 8

void f_snset(const char *option, int len, int *Errors, F_WORK)
{
    snset_(option, NO_UNITS, OPTION_TAIL);
}

void f_snseti(const char *option, int len, int value, int *Errors, F_WORK)
{
    snseti_(option, &value, NO_UNITS, OPTION_TAIL);
}

void f_snsetr(const char *option, int len, double value, int *Errors, F_WORK)
{
    snsetr_(option, &value, NO_UNITS, OPTION_TAIL);
}

void f_sngeti(const char *option, int len, int *value, int *Errors, F_WORK)
{
    sngeti_(option, value, OPTION_TAIL);
}

void f_sngetr(const char *option, int len, double *value, int *Errors, F_WORK)
{
    sngetr_(option, value, OPTION_TAIL);
}

void f_snmema(int *INFO, int nF, int n, int neA, int neG, int *miniw, int *minrw, F_WORK)
{
    snmema_(INFO, &nF, &n, ONE, ONE, &neA, &neG, NEEDS, WORKSPACE, 8);
}

void f_snmem(int *INFO, int m, int n, int neA, int negCon, int nnCon, int nnObj, int nnJac,
             int *miniw, int *minrw, F_WORK)
{
    snmemb_(INFO, &m, &n, &neA, &negCon, &nnCon, &nnJac, &nnObj, NEEDS, WORKSPACE, 8);
}

void f_snjac(int *INFO, int nF, int n, snFunA usrfun, double *x, double *xlow, double *xupp,
             int *iAfun, int *jAvar, int lenA, int *neA, double *A, int *iGfun, int *jGvar,
             int lenG, int *neG, int *miniw, int *minrw, F_USER, F_WORK)
{
    *neA = *neG = 0;
    snjac_(INFO, &nF, &n, usrfun, iAfun, jAvar, &lenA, neA, A, iGfun, jGvar, &lenG, neG, x, xlow,
           xupp, NEEDS, USER, WORKSPACE, 8, 8);
}

#define HOOKS snLog, snLog2, sqLog, snSTOP

#define HEAD_A &Start, &nF, &n, ONE, ONE, &ObjAdd, &ObjRow, PROB
#define TAIL_A                                                                               \
    iAfun, jAvar, &neA, &neA, A, iGfun, jGvar, &neG, &neG, xlow, xupp, NO_NAMES, Flow, Fupp, \
    NO_NAMES, x, xstate, xmul, F, Fstate, Fmul, INFO, NEEDS, nS, nInf, sInf, USER,           \
    WORKSPACE, 8, 8, 8, 8, 8

void f_snopta(F_HEAD_A, snFunA usrfun, F_TAIL_A)
{
    snopta_(HEAD_A, usrfun, TAIL_A);
}

void f_snkera(F_HEAD_A, snFunA usrfun, SN_HOOKS, F_TAIL_A)
{
    snkera_(HEAD_A, usrfun, HOOKS, TAIL_A);
}

static const char *start_word(int Start)
{
    return Start == 1 ? "Warm" : Start == 2 ? "Hot" : "Cold";
}

#define HEAD_B start_word(Start), &m, &n, &neA, ONE, &nnCon, &nnObj, &nnJac, &iObj, &ObjAdd, PROB
#define TAIL_B                                                                               \
    Acol, indA, locA, bl, bu, NO_NAMES, hs, x, pi, rc, INFO, NEEDS, nS, nInf, sInf, Obj,     \
    USER, WORKSPACE, strlen(start_word(Start)), 8, 8, 8, 8

void f_snoptb(F_HEAD_B, snConB funcon, snObjB funobj, F_TAIL_B)
{
    snoptb_(HEAD_B, funcon, funobj, TAIL_B);
}

void f_snkerb(F_HEAD_B, snConB funcon, snObjB funobj, SN_HOOKS, F_TAIL_B)
{
    snkerb_(HEAD_B, funcon, funobj, HOOKS, TAIL_B);
}

void f_snoptc(F_HEAD_B, snFunC usrfun, F_TAIL_B)
{
    snoptc_(HEAD_B, usrfun, TAIL_B);
}

void f_snkerc(F_HEAD_B, snFunC usrfun, SN_HOOKS, F_TAIL_B)
{
    snkerc_(HEAD_B, usrfun, HOOKS, TAIL_B);
}
