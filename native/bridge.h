/* What the library's C, Fortran and Python parts share. pyomo_snopt/compat/bridge.py mirrors it. */
#ifndef SNOPT7_COMPAT_BRIDGE_H
#define SNOPT7_COMPAT_BRIDGE_H

#include <stddef.h>
#include <stdint.h>

/* Raise it, here and in bridge.py, with any change that an already built library would not fit. */
#define BRIDGE_VERSION 2

/* interpreter.c */

/* Find or start Python, and attach the package. Returns 0, having said why, if it could not. */
int compat_connect(void);

/* Run `routine` in Python. `names` lists `arguments`, with commas. Returns 0 if it could not. */
int compat_forward(const char *routine, const char *names, const void **arguments);

/* The same, on a thread that ends with the call. The package must be attached already. */
int compat_forward_on_new_thread(const char *routine, const char *names, const void **arguments);

/* Python's global lock. Release returns what restore takes. */
int compat_holds_gil(void);
void *compat_release_gil(void);
void compat_restore_gil(void *thread_state);

/* routines.c */

int compat_option_is_real(const char *option, size_t option_len);

/* relay.c */

/* As compat_forward, for a routine that calls the program's own routines. */
int compat_forward_with_callbacks(const char *routine, const char *names, const void **arguments);

/* Python calls one of those with this many pointers and hidden lengths, the last ones unused. */
enum { CALLBACK_WORDS = 64 };
void compat_call_back(void *routine, const uintptr_t *words);

/* Input and output on numbered units: units.f90 with a Fortran compiler, else units.c.
 * Open and write return 0 on success. Read returns the line's length, or -1 at the end. */
enum { UNIT_READ, UNIT_APPEND, UNIT_REPLACE };
int compat_unit_open(int unit, const char *name, int length, int mode);
int compat_unit_is_open(int unit);
int compat_unit_write(int unit, const char *line, int length);
int compat_unit_read(int unit, char *line, int capacity);
void compat_unit_rewind(int unit);
void compat_unit_flush(int unit);
void compat_unit_close(int unit);

#endif
