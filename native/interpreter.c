/* Finds or starts a Python interpreter, and connects the routines to pyomo_snopt.compat.
 *
 * Python's functions are looked up at run time. So the build needs no Python headers, and inside
 * a running Python, even a statically linked one, no second copy of the interpreter is loaded.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <wchar.h>

#include "bridge.h"
#include "configuration.h" /* written by build.py */

static struct {
    int version;
    int (*volatile run)(const char *routine, const char *names, const void **arguments);
    void (*call_back)(void *, const uintptr_t *);
    int (*open)(int, const char *, int, int);
    int (*is_open)(int);
    int (*write)(int, const char *, int);
    int (*read)(int, char *, int);
    void (*rewind)(int);
    void (*flush)(int);
    void (*close)(int);
} bridge = {BRIDGE_VERSION,      NULL,              compat_call_back, compat_unit_open,
            compat_unit_is_open, compat_unit_write, compat_unit_read, compat_unit_rewind,
            compat_unit_flush,   compat_unit_close};

static void *python = RTLD_DEFAULT;
static int python_is_running, python_is_ours;

#define PYTHON(result, name, parameters) ((result(*) parameters)dlsym(python, #name))

static int load_python(void)
{
    if (dlsym(RTLD_DEFAULT, "Py_IsInitialized")) return 1;
    if (PYTHON_LIBRARY[0] == '\0') {
        fputs("libsnopt7_compat: it was built with a Python that has no shared libpython, so "
              "only Python programs can use it. Install libpython and build it again.\n", stderr);
        return 0;
    }
    /* Global, because extension modules such as numpy's expect to find Python's symbols. */
    python = dlopen(PYTHON_LIBRARY, RTLD_NOW | RTLD_GLOBAL);
    if (!python) {
        fprintf(stderr, "libsnopt7_compat: cannot load the Python that it was built with (%s). "
                        "Build it again with native/build.py.\n", dlerror());
    }
    return python != NULL;
}

static void start_python(void)
{
    if (!load_python()) return;
    if (!PYTHON(int, Py_IsInitialized, (void))()) {
        /* The paths that the build recorded must mean the same in whatever locale this runs. */
        int *utf8_mode = dlsym(python, "Py_UTF8Mode");
        if (utf8_mode && PATHS_ARE_UTF8) *utf8_mode = 1;
        /* From the program's name Python finds its standard library and its venv. */
        PYTHON(void, Py_SetProgramName, (const wchar_t *))(PYTHON_PROGRAM);
        PYTHON(void, Py_InitializeEx, (int))(0);
        PYTHON(void *, PyEval_SaveThread, (void))();
        python_is_ours = 1;
    }
    python_is_running = 1;
}

/* Holds only Python's own lock, so it cannot deadlock with it; running twice does no harm. */
static void attach(void)
{
    char code[sizeof BOOTSTRAP + 100];
    snprintf(code, sizeof code, "exec(%s, {'bridge': %ju, 'embedded': %d})", BOOTSTRAP,
             (uintmax_t)(uintptr_t)&bridge, python_is_ours);

    /* Importing Python's signal module takes over Ctrl-C, which belongs to the program. */
    struct sigaction on_interrupt;
    sigaction(SIGINT, NULL, &on_interrupt);
    int state = PYTHON(int, PyGILState_Ensure, (void))();
    PYTHON(int, PyRun_SimpleStringFlags, (const char *, void *))(code, NULL);
    PYTHON(void, PyGILState_Release, (int))(state);
    if (python_is_ours) sigaction(SIGINT, &on_interrupt, NULL);
}

int compat_connect(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    fenv_t callers;
    feholdexcept(&callers);
    pthread_once(&once, start_python);
    if (python_is_running && !bridge.run) attach();
    fesetenv(&callers);
    return bridge.run != NULL;
}

int compat_forward(const char *routine, const char *names, const void **arguments)
{
    if (!compat_connect()) return 0;
    /* The engine computes with infinities, which must neither trap nor raise the caller's flags. */
    fenv_t callers;
    feholdexcept(&callers);
    int done = bridge.run(routine, names, arguments);
    fesetenv(&callers);
    return done;
}

/* Left to itself, cffi would clear this thread's state at the start of a later call. SciPy raises
 * from there if the thread has left a SuperLU factor behind, and that call would fail. */
int compat_forward_on_new_thread(const char *routine, const char *names, const void **arguments)
{
    int state = PYTHON(int, PyGILState_Ensure, (void))();
    void *thread_state = compat_release_gil();
    int done = compat_forward(routine, names, arguments);
    compat_restore_gil(thread_state);
    PYTHON(void, PyGILState_Release, (int))(state);
    return done;
}

int compat_holds_gil(void)
{
    /* PyGILState_Check would always say yes in a process that has had a subinterpreter. */
    enum { WAS_LOCKED };
    int state = PYTHON(int, PyGILState_Ensure, (void))();
    PYTHON(void, PyGILState_Release, (int))(state);
    return state == WAS_LOCKED;
}

void *compat_release_gil(void)
{
    return PYTHON(void *, PyEval_SaveThread, (void))();
}

void compat_restore_gil(void *thread_state)
{
    PYTHON(void, PyEval_RestoreThread, (void *))(thread_state);
}
