/* Runs the engine on a thread of its own, and the program's routines on the thread that called.
 *
 * So such a routine finds everything as its program left it: Python's lock, the floating-point
 * traps, thread-local data. And no Python frame lies between it and the program, which matters
 * because f2py leaves a failed callback by longjmp, and C++ by an exception. The engine's thread
 * then waits for ever, which costs its memory and harms nothing.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bridge.h"

enum turn { ENGINE, CALLER };

/* What Linux gives a main thread. Other threads get too little for LAPACK on macOS. */
enum { STACK_BYTES = 8 << 20 };

struct relay {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    enum turn turn;
    const char *routine, *names;
    const void **arguments;
    int result;
    void *callback; /* what the caller is to run in its turn; NULL once the engine has finished */
    const uintptr_t *words;
};

static _Thread_local struct relay *current;

static void pass_turn(struct relay *relay, enum turn turn)
{
    pthread_mutex_lock(&relay->mutex);
    relay->turn = turn;
    pthread_mutex_unlock(&relay->mutex);
    pthread_cond_signal(&relay->changed);
}

static void await_turn(struct relay *relay, enum turn turn)
{
    pthread_mutex_lock(&relay->mutex);
    while (relay->turn != turn) pthread_cond_wait(&relay->changed, &relay->mutex);
    pthread_mutex_unlock(&relay->mutex);
}

static void *run_engine(void *argument)
{
    struct relay *relay = current = argument;
    relay->result = compat_forward_on_new_thread(relay->routine, relay->names, relay->arguments);
    relay->callback = NULL;
    pass_turn(relay, CALLER);
    return NULL;
}

void compat_call_back(void *routine, const uintptr_t *words)
{
    current->callback = routine;
    current->words = words;
    pass_turn(current, CALLER);
    await_turn(current, ENGINE);
}

#define EIGHT(w, k) w(k), w(k + 1), w(k + 2), w(k + 3), w(k + 4), w(k + 5), w(k + 6), w(k + 7)
#define SIXTY_FOUR(w)                                                                  \
    EIGHT(w, 0), EIGHT(w, 8), EIGHT(w, 16), EIGHT(w, 24), EIGHT(w, 32), EIGHT(w, 40), \
    EIGHT(w, 48), EIGHT(w, 56)
#define WORD_TYPE(k) uintptr_t
#define WORD(k) words[k]
_Static_assert(CALLBACK_WORDS == 64, "invoke passes 64 words");

/* A routine never sees the arguments beyond its own, so one type of call serves them all. */
static void invoke(void *routine, const uintptr_t *words)
{
    ((void (*)(SIXTY_FOUR(WORD_TYPE)))routine)(SIXTY_FOUR(WORD));
}

static int start_engine(pthread_t *thread, struct relay *relay)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    int error = pthread_create(thread, &attributes, run_engine, relay);
    pthread_attr_destroy(&attributes);
    if (error) fprintf(stderr, "libsnopt7_compat: cannot start a thread (%s).\n", strerror(error));
    return !error;
}

static void serve_callbacks(struct relay *relay, pthread_t engine)
{
    int holds_gil = compat_holds_gil(), finished = 0;
    while (!finished) {
        void *thread_state = holds_gil ? compat_release_gil() : NULL;
        await_turn(relay, CALLER);
        finished = relay->callback == NULL;
        if (finished) pthread_join(engine, NULL);
        if (holds_gil) compat_restore_gil(thread_state);
        if (!finished) {
            invoke(relay->callback, relay->words);
            pass_turn(relay, ENGINE);
        }
    }
}

int compat_forward_with_callbacks(const char *routine, const char *names, const void **arguments)
{
    /* On the heap, where it outlives a caller that has jumped away. */
    struct relay *relay = compat_connect() ? malloc(sizeof *relay) : NULL;
    if (!relay) return 0;
    *relay = (struct relay){
        .turn = ENGINE, .routine = routine, .names = names, .arguments = arguments};
    pthread_mutex_init(&relay->mutex, NULL);
    pthread_cond_init(&relay->changed, NULL);

    pthread_t engine;
    if (start_engine(&engine, relay)) serve_callbacks(relay, engine);

    int result = relay->result;
    pthread_cond_destroy(&relay->changed);
    pthread_mutex_destroy(&relay->mutex);
    free(relay);
    return result;
}
