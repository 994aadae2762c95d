/* SQOPT, NPOPT and the MPS reader, which this library does not have.
 *
 * Clients of SNOPT link these symbols whether or not they use them, and would not load without.
 * A call cannot give its outputs, so it ends the program, as Fortran's STOP would.
 */
#include <stdio.h>
#include <stdlib.h>

static void refuse(const char *symbol, const char *package)
{
    fflush(stdout);
    fprintf(stderr,
            "libsnopt7_compat: the program called %s, but %s is not part of this library, which "
            "is not SNOPT. State the problem for snOptA, snOptB or snOptC.\n", symbol, package);
    exit(EXIT_FAILURE);
}

#define ABSENT(symbol, package) \
    __attribute__((visibility("default"))) void symbol(void) { refuse(#symbol, package); }
#define SQOPT(symbol) ABSENT(symbol, "SQOPT")
#define NPOPT(symbol) ABSENT(symbol, "NPOPT")

SQOPT(sqtitle_) SQOPT(sqinit_) SQOPT(sqinitf_) SQOPT(sqendf_) SQOPT(sqspec_) SQOPT(sqspecf_)
SQOPT(sqset_) SQOPT(sqseti_) SQOPT(sqsetr_) SQOPT(sqgetc_) SQOPT(sqgeti_) SQOPT(sqgetr_)
SQOPT(sqmem_) SQOPT(sqopt_) SQOPT(snkerq_)

SQOPT(f_sqinit) SQOPT(f_sqinitf) SQOPT(f_sqinitx) SQOPT(f_sqend) SQOPT(f_sqspec) SQOPT(f_sqspecf)
SQOPT(f_sqset) SQOPT(f_sqseti) SQOPT(f_sqsetr) SQOPT(f_sqgeti) SQOPT(f_sqgetr)
SQOPT(f_sqsetprint) SQOPT(f_sqsetprintf) SQOPT(f_sqmem) SQOPT(f_sqopt) SQOPT(f_snkerq)

NPOPT(npinit_) NPOPT(npspec_) NPOPT(npset_) NPOPT(npseti_) NPOPT(npsetr_) NPOPT(npgeti_)
NPOPT(npgetr_) NPOPT(npopt_) NPOPT(npkern_) NPOPT(f_npopt) NPOPT(f_npkern)

ABSENT(mpsinp_, "the MPS reader")
