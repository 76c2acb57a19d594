// Threads asleep on a condition can be signalled one by one, woken and joined.
#include "check.h"

#include <semaphore.h>

enum { THREADS = 16 };
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static bool released;
static sem_t arrived;
static pthread_t main_thread;
static __thread volatile sig_atomic_t signals_here;

static void on_signal(int number) {
  signals_here += number == SIGUSR1;
  sem_post(&arrived);
}

static void *work(void *id) {
  pthread_mutex_lock(&lock);
  sem_post(&arrived);
  while (!released)
    pthread_cond_wait(&changed, &lock);
  pthread_mutex_unlock(&lock);
  CHECK(signals_here == 1);
  return id;
}

static void *signal_main_thread(void *unused) {
  CHECK(pthread_kill(main_thread, SIGUSR1) == 0);
  return unused;
}

int main(void) {
  pthread_t threads[THREADS];
  main_thread = pthread_self();
  sem_init(&arrived, false, 0);
  signal(SIGUSR1, on_signal);
  for (uintptr_t i = 0; i < THREADS; i++) {
    threads[i] = start_thread(work, (void *)i);
    CHECK(sem_wait(&arrived) == 0);
  }

  checkpoint();

  for (int i = 0; i < THREADS; i++)
    CHECK(pthread_kill(threads[i], SIGUSR1) == 0 && sem_wait(&arrived) == 0);
  pthread_mutex_lock(&lock);
  released = true;
  pthread_cond_broadcast(&changed);
  pthread_mutex_unlock(&lock);
  for (uintptr_t i = 0; i < THREADS; i++)
    CHECK(join_thread(threads[i]) == (void *)i);
  join_thread(start_thread(signal_main_thread, NULL));
  CHECK(sem_wait(&arrived) == 0 && signals_here == 1);
  return passed();
}
