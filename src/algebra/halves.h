/* Work in two halves that share no output, so that the result is the same on one thread or two. */
#ifndef MTP2CORE_HALVES_H
#define MTP2CORE_HALVES_H

#include <pthread.h>

typedef void *(*half_work)(void *);

/* The second thread ends before this returns. If it cannot start, this one does both halves. */
static inline void run_halves(half_work work, void *first, void *second, int threaded)
{
    pthread_t thread;
    threaded = threaded && pthread_create(&thread, NULL, work, second) == 0;
    work(first);
    if (threaded)
        pthread_join(thread, NULL);
    else
        work(second);
}

#endif
