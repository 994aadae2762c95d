/* Vector routines that SNOPT's library exports, and that its users' programs borrow. */
#include <stddef.h>

#define EXPORTED __attribute__((visibility("default")))

/* As in the BLAS, a negative stride runs backwards from the far end. */
static ptrdiff_t place(int k, int n, int stride)
{
    return (ptrdiff_t)(stride < 0 ? k + 1 - n : k) * stride;
}

EXPORTED void dload_(int *n, double *value, double *x, int *incx)
{
    for (int k = 0; k < *n; k++) x[place(k, *n, *incx)] = *value;
}

EXPORTED void iload_(int *n, int *value, int *x, int *incx)
{
    for (int k = 0; k < *n; k++) x[place(k, *n, *incx)] = *value;
}

EXPORTED void dcopy_(int *n, double *x, int *incx, double *y, int *incy)
{
    for (int k = 0; k < *n; k++) y[place(k, *n, *incy)] = x[place(k, *n, *incx)];
}

EXPORTED void icopy_(int *n, int *x, int *incx, int *y, int *incy)
{
    for (int k = 0; k < *n; k++) y[place(k, *n, *incy)] = x[place(k, *n, *incx)];
}

EXPORTED double ddot_(int *n, double *x, int *incx, double *y, int *incy)
{
    double sum = 0;
    for (int k = 0; k < *n; k++) sum += x[place(k, *n, *incx)] * y[place(k, *n, *incy)];
    return sum;
}
