/* The routines of the problem described in snopta.f. */

static void funobj(int *mode, int *nnObj, double *x, double *fObj, double *gObj, int *nState,
                   SN_USER)
{
    const double centre[] = {2, 4, 1};
    *fObj = 0;
    for (int j = 0; j < *nnObj; j++) {
        *fObj += (x[j] - centre[j]) * (x[j] - centre[j]);
        gObj[j] = 2 * (x[j] - centre[j]);
    }
}

static void funcon(int *mode, int *nnCon, int *nnJac, int *neJac, double *x, double *fCon,
                   double *gCon, int *nState, SN_USER)
{
    *fCon = 0;
    for (int j = 0; j < *nnJac; j++) {
        *fCon += x[j] * x[j];
        gCon[j] = 2 * x[j];
    }
}

static void both(int *mode, int *nnObj, int *nnCon, int *nnJac, int *nnL, int *neJac, double *x,
                 double *fObj, double *gObj, double *fCon, double *gCon, int *nState, SN_USER)
{
    funcon(mode, nnCon, nnJac, neJac, x, fCon, gCon, nState, cu, lencu, iu, leniu, ru, lenru);
    funobj(mode, nnObj, x, fObj, gObj, nState, cu, lencu, iu, leniu, ru, lenru);
}

static void whole(int *Status, int *n, double *x, int *needf, int *nF, double *f, int *needG,
                  int *lenG, double *G, SN_USER)
{
    f[0] = (x[0] - 2) * (x[0] - 2) + (x[1] - 4) * (x[1] - 4) + (x[2] - 1) * (x[2] - 1) + 4 * x[3];
    f[1] = x[0] * x[0] + x[1] * x[1] - x[3];
    f[2] = x[2] + x[3];
}
