/* A small library with the symbols that the native backend calls, for testing it on Windows.
 *
 * It is not SNOPT. It solves tiny problems by an augmented Lagrangian method with projected
 * gradient steps, through the caller's usrfun, and never calls snSTOP.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

/* Intel Fortran on Windows writes symbols in upper case, and gfortran appends an underscore. */
#ifdef UPPER_CASE
#define ROUTINE(lower, upper) void upper
#else
#define ROUTINE(lower, upper) void lower##_
#endif
#define WORKSPACE char *cw, int *lencw, int *iw, int *leniw, double *rw, int *lenrw
#define USER char *cu, int *lencu, int *iu, int *leniu, double *ru, int *lenru
#define HEAD                                                                                     \
    char *Start, int *m, int *n, int *neA, int *nName, int *nnCon, int *nnObj, int *nnJac,       \
        int *iObj, double *ObjAdd, char *Prob, Usrfun *usrfun
#define TAIL                                                                                     \
    double *Acol, int *indA, int *locA, double *bl, double *bu, char *Names, int *hs, double *x, \
        double *pi, double *rc, int *INFO, int *mincw, int *miniw, int *minrw, int *nS,          \
        int *nInf, double *sInf, double *Obj, USER, WORKSPACE

enum { MOST = 64, SENSE = 100, LIMIT = 101, MINORS = 420, MAJORS = 421 };
static const double PENALTY = 10;
static FILE *logs[2];

typedef void Usrfun(int *mode, int *nnObj, int *nnCon, int *nnJac, int *nnL, int *neJac, double *x,
                    double *fObj, double *gObj, double *fCon, double *gCon, int *nState, USER,
                    size_t cu_len);
double clamp(double value, double lower, double upper);

static int is(const char *option, size_t length, const char *keyword) {
    return length >= strlen(keyword) && !memcmp(option, keyword, strlen(keyword));
}

static FILE *open_log(const char *name, size_t length) {
    char path[1024] = "";
    while (length && name[length - 1] == ' ') length--;
    if (!length || length >= sizeof path) return NULL;
    return fopen(memcpy(path, name, length), "w");
}

ROUTINE(sntitle, SNTITLE)(char *title, size_t length) {
    const char own[] = "Small test library";
    memset(title, ' ', length);
    memcpy(title, own, strlen(own));
}

ROUTINE(sninit, SNINIT)(int *iPrint, int *iSumm, WORKSPACE) { iw[SENSE] = 1; }

ROUTINE(sninitf, SNINITF)(char *printfile, char *summaryfile, int *iPrint, int *iSumm, WORKSPACE,
                          size_t print_len, size_t summary_len) {
    iw[SENSE] = 1;
    logs[0] = open_log(printfile, print_len);
    logs[1] = open_log(summaryfile, summary_len);
}

ROUTINE(snendf, SNENDF)(WORKSPACE) {
    for (int k = 0; k < 2; k++) {
        if (logs[k]) fclose(logs[k]);
        logs[k] = NULL;
    }
}

ROUTINE(snset, SNSET)(char *option, int *iPrint, int *iSumm, int *Errors, WORKSPACE, size_t size) {
    if (is(option, size, "Maximize")) iw[SENSE] = -1;
}

ROUTINE(snseti, SNSETI)(char *option, int *ivalue, int *iPrint, int *iSumm, int *Errors, WORKSPACE,
                        size_t size) {
    if (is(option, size, "Major iterations limit")) iw[LIMIT] = *ivalue;
}

ROUTINE(snsetr, SNSETR)(void) {}

ROUTINE(sngeti, SNGETI)(char *option, int *ivalue, int *Errors, WORKSPACE, size_t size) {
    if (is(option, size, "Major iterations limit")) *ivalue = iw[LIMIT];
}

ROUTINE(snmemb, SNMEMB)(int *INFO, int *m, int *n, int *neA, int *negCon, int *nnCon, int *nnJac,
                        int *nnObj, int *mincw, int *miniw, int *minrw) {
    *INFO = 104;
    *mincw = *miniw = *minrw = 500;
}

ROUTINE(snlog, SNLOG)(void) {}
ROUTINE(snlog2, SNLOG2)(void) {}
ROUTINE(sqlog, SQLOG)(void) {}

ROUTINE(snoptc, SNOPTC)(HEAD, TAIL) {
    double f, gObj[MOST], gCon[MOST], entries[MOST], y[MOST] = {0}, *rows = x + *n;
    int nnL = *nnObj > *nnJac ? *nnObj : *nnJac, neJac = 0, sense = iw[SENSE], steps = 0;
    *INFO = *m + *n > MOST || *neA > MOST ? 84 : 0;
    for (int k = 0; k < locA[*nnJac] - 1; k++) neJac += indA[k] <= *nnCon;
    for (int j = 0; j < *n; j++) x[j] = clamp(x[j], bl[j], bu[j]);
    iw[MAJORS] = 0;
    while (!*INFO) {
        int mode = 2, nState = !steps, next = 0;
        double stationarity = 0, change = 0;
        memset(rows, 0, *m * sizeof *rows);
        usrfun(&mode, nnObj, nnCon, nnJac, &nnL, &neJac, x, &f, gObj, rows, gCon, &nState, cu,
               lencu, iu, leniu, ru, lenru, 8);
        if (mode < 0) {
            *INFO = 71;
            break;
        }
        for (int j = 0; j < *n; j++)
            for (int k = locA[j] - 1; k < locA[j + 1] - 1; k++) {
                int is_nonlinear = j < *nnJac && indA[k] <= *nnCon;
                entries[k] = is_nonlinear ? gCon[next++] : Acol[k];
                if (!is_nonlinear) rows[indA[k] - 1] += Acol[k] * x[j];
            }
        /* The multipliers and the gradient of the augmented Lagrangian, in the problem's sense. */
        for (int i = 0; i < *m; i++) {
            double shifted = rows[i] - sense * y[i] / PENALTY;
            pi[i] = sense * PENALTY * (clamp(shifted, bl[*n + i], bu[*n + i]) - shifted);
            rc[*n + i] = pi[i] = i + 1 == *iObj ? 0 : pi[i];
            change = fmax(change, fabs(pi[i] - y[i]));
        }
        for (int j = 0; j < *n; j++) {
            rc[j] = j < *nnObj ? gObj[j] : 0;
            for (int k = locA[j] - 1; k < locA[j + 1] - 1; k++)
                rc[j] += entries[k] * (indA[k] == *iObj ? 1 : -pi[indA[k] - 1]);
            double projected = clamp(x[j] - sense * rc[j], bl[j], bu[j]);
            stationarity = fmax(stationarity, fabs(projected - x[j]));
        }
        if (stationarity <= fmax(change / 10, 1e-9)) {
            memcpy(y, pi, *m * sizeof *y);
            iw[MAJORS]++;
        }
        if (fmax(stationarity, change) <= 1e-8) *INFO = 1;
        else if (++steps > 20000) *INFO = 31;
        else
            for (int j = 0; j < *n; j++) x[j] = clamp(x[j] - 0.01 * sense * rc[j], bl[j], bu[j]);
    }
    iw[MINORS] = steps;
    for (int j = 0; j < *n + *m; j++) hs[j] = x[j] < bl[j] + 1e-7 ? 0 : x[j] > bu[j] - 1e-7 ? 1 : 3;
    for (int k = 0; k < 2; k++)
        if (logs[k]) fprintf(logs[k], " The small library ends with INFO %d\n", *INFO);
}

ROUTINE(snkerc, SNKERC)(HEAD, void *snLog, void *snLog2, void *sqLog, void *snSTOP, TAIL) {
#ifdef UPPER_CASE
    SNOPTC
#else
    snoptc_
#endif
    (Start, m, n, neA, nName, nnCon, nnObj, nnJac, iObj, ObjAdd, Prob, usrfun, Acol, indA, locA, bl,
     bu, Names, hs, x, pi, rc, INFO, mincw, miniw, minrw, nS, nInf, sInf, Obj, cu, lencu, iu, leniu,
     ru, lenru, cw, lencw, iw, leniw, rw, lenrw);
}
