/* An AMPL function library with one function: power("label", x, y) = strlen(label) * x^2 * y.
   Only the leading fields of AMPL's two structures are declared. */
#include <string.h>

typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
} arglist;

typedef struct AmplExports {
    void *StdErr;
    void (*Addfunc)(const char *, double (*)(arglist *), int, int, void *, struct AmplExports *);
} AmplExports;

static double power(arglist *al) {
    double c = strlen(al->sa[0]), x = al->ra[0], y = al->ra[1];
    if (al->derivs) {
        al->derivs[0] = 2 * c * x * y;
        al->derivs[1] = c * x * x;
    }
    if (al->hes) {
        al->hes[0] = 2 * c * y;
        al->hes[1] = 2 * c * x;
        al->hes[2] = 0;
    }
    return c * x * x * y;
}

void funcadd_ASL(AmplExports *ae) { ae->Addfunc("power", power, 1, 3, 0, ae); }
