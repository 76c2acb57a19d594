// The kernel still updates each thread's restartable-sequence area.
#include "check.h"

#if __has_include(<sys/rseq.h>)
#include <sys/rseq.h>

static pthread_barrier_t barrier;

static void verify(void) {
  volatile struct rseq *area = (void *)((char *)__builtin_thread_pointer() + __rseq_offset);
  cpu_set_t allowed, one;
  // EBUSY, rather than EINVAL, says that this very area is the registered one.
  CHECK(syscall(SYS_rseq, area, sizeof *area, 0, RSEQ_SIG) == -1 && errno == EBUSY);
  CHECK(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
  for (unsigned cpu = 0; cpu < CPU_SETSIZE; cpu++) {
    if (!CPU_ISSET(cpu, &allowed))
      continue;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    CHECK(sched_setaffinity(0, sizeof one, &one) == 0 && area->cpu_id == cpu);
  }
}

static void *work(void *unused) {
  sit_out_checkpoint(&barrier);
  verify();
  return unused;
}

int main(void) {
  if (__rseq_size == 0)
    unsupported("libc registered no rseq area");
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t thread = start_thread(work, NULL);
  checkpoint_with(&barrier);
  verify();
  join_thread(thread);
  return passed();
}
#else
int main(void) { unsupported("libc has no rseq support"); }
#endif
