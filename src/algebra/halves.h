/* Work in two halves that share no output, so that the result is the same on one thread or two. */
#ifndef MTP2CORE_HALVES_H
#define MTP2CORE_HALVES_H

typedef void *(*half_work)(void *);

#if defined(_WIN32)
/* MinGW's pthreads would need a DLL of their own. */
#define WIN32_LEAN_AND_MEAN
#define NOGDI
#define NOUSER
#include <process.h>
#include <windows.h>

typedef struct {
    half_work work;
    void *job;
    HANDLE handle;
} half_thread;

static unsigned __stdcall enter_half(void *started)
{
    const half_thread *thread = started;
    thread->work(thread->job);
    return 0;
}

static inline int start_half(half_thread *thread, half_work work, void *job)
{
    thread->work = work;
    thread->job = job;
    thread->handle = (HANDLE)_beginthreadex(NULL, 0, enter_half, thread, 0, NULL);
    return thread->handle != NULL;
}

static inline void join_half(half_thread *thread)
{
    WaitForSingleObject(thread->handle, INFINITE);
    CloseHandle(thread->handle);
}
#else
#include <pthread.h>

typedef pthread_t half_thread;

static inline int start_half(half_thread *thread, half_work work, void *job)
{
    return pthread_create(thread, NULL, work, job) == 0;
}

static inline void join_half(half_thread *thread) { pthread_join(*thread, NULL); }
#endif

/* The second thread ends before this returns. If it cannot start, this one does both halves. */
static inline void run_halves(half_work work, void *first, void *second, int threaded)
{
    half_thread thread;
    threaded = threaded && start_half(&thread, work, second);
    work(first);
    if (threaded)
        join_half(&thread);
    else
        work(second);
}

#endif
