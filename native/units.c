/* Numbered units over stdio, for a build without a Fortran compiler.
 *
 * It follows Fortran's rules: 5 and 6 are the standard streams, a unit that nobody opened is the
 * file fort.N, and a write ends the file. It cannot see units that a Fortran program has opened.
 */
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bridge.h"

enum { STANDARD_INPUT = 5, STANDARD_OUTPUT = 6, UNITS = 1000 };

static struct {
    FILE *file;
    int at_end; /* the last operation was a write */
} units[UNITS];

static int exists(int unit)
{
    return 0 <= unit && unit < UNITS;
}

static FILE *stream(int unit, int writing)
{
    if (!exists(unit)) return NULL;
    if (units[unit].file) return units[unit].file;
    if (unit == STANDARD_INPUT) return stdin;
    if (unit == STANDARD_OUTPUT) return stdout;
    char name[16];
    snprintf(name, sizeof name, "fort.%d", unit);
    return units[unit].file = fopen(name, writing ? "w+" : "r+");
}

int compat_unit_open(int unit, const char *name, int length, int mode)
{
    static const char *const modes[] = {
        [UNIT_READ] = "r", [UNIT_APPEND] = "a+", [UNIT_REPLACE] = "w+"};
    if (!exists(unit) || length < 0) return 1;
    while (length > 0 && name[length - 1] == ' ') length--;
    char *path = strndup(name, (size_t)length);
    if (!path) return 1;
    compat_unit_close(unit);
    units[unit].file = fopen(path, modes[mode]);
    free(path);
    if (!units[unit].file) return 1;
    if (mode == UNIT_APPEND) fseek(units[unit].file, 0, SEEK_END);
    return 0;
}

int compat_unit_is_open(int unit)
{
    return unit == STANDARD_INPUT || unit == STANDARD_OUTPUT || (exists(unit) && units[unit].file);
}

int compat_unit_write(int unit, const char *line, int length)
{
    FILE *file = stream(unit, 1);
    if (!file) return 1;
    if (units[unit].file && !units[unit].at_end) {
        /* Pipes and terminals can do neither, and need neither. */
        units[unit].at_end = 1;
        if (fseek(file, 0, SEEK_CUR) == 0 && ftruncate(fileno(file), ftell(file)) != 0)
            clearerr(file);
    }
    return fprintf(file, "%.*s\n", length, line) < 0 || fflush(file) != 0;
}

int compat_unit_read(int unit, char *line, int capacity)
{
    FILE *file = stream(unit, 0);
    if (!file) return -1;
    units[unit].at_end = 0;
    int length = 0, character;
    while ((character = getc(file)) != '\n') {
        if (character == EOF) return length > 0 ? length : -1;
        if (length < capacity) line[length++] = (char)character;
    }
    return length;
}

void compat_unit_rewind(int unit)
{
    if (!exists(unit) || !units[unit].file) return;
    rewind(units[unit].file);
    units[unit].at_end = 0;
}

void compat_unit_flush(int unit)
{
    /* Every write has flushed. */
}

void compat_unit_close(int unit)
{
    if (!exists(unit) || !units[unit].file) return;
    fclose(units[unit].file);
    units[unit].file = NULL;
    units[unit].at_end = 0;
}
