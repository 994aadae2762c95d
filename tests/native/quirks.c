/* Gives libsnopt7_compat the faults of real SNOPT releases, chosen at run time by SNOPT_QUIRK.
 * The library is built with its own snkerc_ and snmemb_ renamed to the inner_ names. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#undef snkerc_
#undef snmemb_
#include "snopt7_compat.h"

__typeof__(snkerc_) inner_snkerc;
__typeof__(snmemb_) inner_snmemb;

static int quirk(const char *name)
{
    const char *chosen = getenv("SNOPT_QUIRK");
    return chosen && strcmp(chosen, name) == 0;
}

void snmemb_(int *INFO, int *m, int *n, int *neA, int *negCon, int *nnCon, int *nnJac,
             int *nnObj, int *mincw, int *miniw, int *minrw, SN_WORKSPACE, size_t cw_len)
{
    inner_snmemb(INFO, m, n, neA, negCon, nnCon, nnJac, nnObj, mincw, miniw, minrw, cw, lencw, iw,
                 leniw, rw, lenrw, cw_len);
    if (quirk("low estimate")) *miniw = *minrw = 500;
}

static void loosen(const char *option, SN_WORKSPACE)
{
    snsetr_(option, &(double){0.05}, &(int){0}, &(int){0}, &(int){0}, cw, lencw, iw, leniw, rw,
            lenrw, strlen(option), 8);
}

void snkerc_(SN_HEAD_B, snUsrfunC *usrfun, SN_HOOKS, SN_TAIL_B)
{
    if (quirk("no licence")) {
        puts("no valid licence was found");
        exit(0);
    }
    if (quirk("always short") || (quirk("short of characters") && *lencw < 2000)) {
        x[0] = 1e9; /* A run that fails late has moved by then. */
        *mincw = *lencw + 1, *miniw = *leniw, *minrw = *lenrw, *INFO = 82;
        return;
    }
    if (quirk("loose at first") && Start[0] == 'C') {
        loosen("Major optimality tolerance", cw, lencw, iw, leniw, rw, lenrw);
        loosen("Major feasibility tolerance", cw, lencw, iw, leniw, rw, lenrw);
    }

    inner_snkerc(Start, m, n, neA, nName, nnCon, nnObj, nnJac, iObj, ObjAdd, Prob, usrfun, snLog,
                 snLog2, sqLog, snSTOP, Acol, indA, locA, bl, bu, Names, hs, x, pi, rc, INFO,
                 mincw, miniw, minrw, nS, nInf, sInf, Obj, cu, lencu, iu, leniu, ru, lenru, cw,
                 lencw, iw, leniw, rw, lenrw, Start_len, Prob_len, Names_len, cu_len, cw_len);

    if (quirk("zero objective")) *Obj = 0;
    if (quirk("always optimal")) *INFO = 1;
    if (quirk("always off")) x[0] += 1e-3;
    if (quirk("negated multipliers")) {
        for (int i = 0; i < *m; i++) pi[i] = -pi[i];
        for (int j = 0; j < *n + *m; j++) rc[j] = -rc[j];
    }
}
