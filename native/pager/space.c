// Follows one address space through its userfaultfd events.
#include "space.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define BATCH 32
#define PROBE_INTERVAL_MS 250
#define PROBE_ADDRESS (1ULL << 32)
#define RETRY_MICROS 10000
#define SPIN_NANOS 100000
#define MAX_DISCARDED 4096
#define STACK_SIZE (256 * 1024)

static void follow_fork(struct space *parent, int userfault) {
  struct space *child = allocate(NULL, sizeof *child);
  atomic_fetch_add(&parent->family->members, 1);
  *child = (struct space){
      .family = parent->family,
      .userfault = userfault,
      .pidfd = -1,
      .tripwire = {-1, -1},
      .hot_done = PAGER_MAX_HOT, // a fork has its parent's page tables
      .stored = spans_from(parent->stored.items, parent->stored.count),
      .mapped = spans_from(parent->mapped.items, parent->mapped.count),
  };
  space_start(child);
}

// A thread queues its unmap event only after it has let go of the address space, so another
// thread's move into the freed range can be reported first. We can tell, since the range then
// still counts as mapped; the late event must not take away what was moved in.
static void follow_remap(struct space *space, uint64_t from, uint64_t to, uint64_t length) {
  struct spans late = spans_slice(&space->mapped, to, to + length);
  for (size_t i = 0; i < late.count; i++)
    spans_put(&space->owed, late.items[i]);
  spans_free(&late);
  spans_put(&space->mapped, (struct pager_span){.start = to, .end = to + length});

  struct spans moved = spans_slice(&space->stored, from, from + length);
  spans_remove(&space->stored, from, from + length);
  spans_remove(&space->stored, to, to + length);
  for (size_t i = 0; i < moved.count; i++) {
    moved.items[i].start += to - from;
    moved.items[i].end += to - from;
    spans_put(&space->stored, moved.items[i]);
  }
  spans_free(&moved);
}

static void follow_unmap(struct space *space, uint64_t start, uint64_t end) {
  struct spans late = spans_slice(&space->owed, start, end);
  spans_remove(&space->owed, start, end);
  for (size_t i = 0; i <= late.count; i++) {
    uint64_t stop = i < late.count ? late.items[i].start : end;
    if (start < stop) {
      spans_remove(&space->stored, start, stop);
      spans_remove(&space->mapped, start, stop);
    }
    start = i < late.count ? late.items[i].end : end;
  }
  spans_free(&late);
}

static void follow_discard(struct space *space, uint64_t start, uint64_t end) {
  spans_remove(&space->stored, start, end);
  if (space->discarded.count == MAX_DISCARDED) // only a hint
    spans_free(&space->discarded);
  spans_put(&space->discarded, (struct pager_span){.start = start, .end = end});
}

static void follow(struct space *space, const struct uffd_msg *event) {
  if (event->event == UFFD_EVENT_FORK)
    follow_fork(space, (int)event->arg.fork.ufd);
  else if (event->event == UFFD_EVENT_REMAP)
    follow_remap(space, event->arg.remap.from, event->arg.remap.to, event->arg.remap.len);
  else if (event->event == UFFD_EVENT_UNMAP)
    follow_unmap(space, event->arg.remove.start, event->arg.remove.end);
  else if (event->event == UFFD_EVENT_REMOVE)
    follow_discard(space, event->arg.remove.start, event->arg.remove.end);
}

// False if there was nothing to read.
static bool serve_batch(struct space *space) {
  struct uffd_msg events[BATCH];
  ssize_t size = read(space->userfault, events, sizeof events);
  if (size < 0 && errno != EAGAIN)
    usleep(RETRY_MICROS); // no descriptor is free for a fork; the event stays queued
  size_t count = size < 0 ? 0 : (size_t)size / sizeof *events;
  // Reading an event lets its change go ahead, so every change comes before any fault.
  for (size_t i = 0; i < count; i++)
    follow(space, &events[i]);
  for (size_t i = 0; i < count; i++)
    if (events[i].event == UFFD_EVENT_PAGEFAULT)
      fill_fault(space, events[i].arg.pagefault.address,
                 events[i].arg.pagefault.flags & UFFD_PAGEFAULT_FLAG_WRITE);
  return count > 0;
}

static int64_t now_nanos(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000000 + now.tv_nsec;
}

// Events come in bursts, and waking an idle CPU takes longer than serving one. So linger.
static void serve_burst(struct space *space) {
  for (int64_t last = now_nanos(); now_nanos() - last < SPIN_NANOS;) {
    if (serve_batch(space) || fill_hot(space))
      last = now_nanos();
    else
      sched_yield();
  }
}

// No event tells of an exit or exec. Nothing is registered for write protection, so this request
// changes nothing; only its error differs.
static bool has_gone(const struct space *space) {
  struct uffdio_writeprotect probe = {.range = {PROBE_ADDRESS, PAGE}};
  return ioctl(space->userfault, UFFDIO_WRITEPROTECT, &probe) < 0 && errno == ESRCH;
}

static void release(struct space *space) {
  if (space->pidfd >= 0) {
    for (int i = 0; i < 2; i++)
      fcntl(space->tripwire[i], F_SETFL, 0);
    for (int i = 0; i < 2; i++)
      close(space->tripwire[i]);
    close(space->pidfd);
  }
  close(space->userfault);
  if (atomic_fetch_sub(&space->family->members, 1) == 1) {
    for (int i = 0; i < space->family->fd_count; i++)
      close(space->family->fds[i]);
    munmap(space->family->table, sizeof *space->family->table);
    free(space->family);
  }
  spans_free(&space->stored);
  spans_free(&space->mapped);
  spans_free(&space->owed);
  spans_free(&space->discarded);
  free(space->buffer);
  free(space);
}

static void *serve(void *argument) {
  struct space *space = argument;
  struct pollfd watched[] = {{space->userfault, POLLIN, 0}, {space->pidfd, POLLIN, 0}};
  for (;;) {
    poll(watched, 2, PROBE_INTERVAL_MS);
    if (watched[0].revents & POLLIN)
      serve_burst(space);
    else if (has_gone(space))
      break;
    else if (watched[1].revents)
      watched[1].fd = -1; // the process has ended, but something still uses its memory
  }
  release(space);
  return NULL;
}

void space_start(struct space *space) {
  pthread_t thread;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_attr_setstacksize(&attributes, STACK_SIZE);
  // At the limit of threads, wait for another copy to end rather than give all of them up.
  while ((errno = pthread_create(&thread, &attributes, serve, space)) == EAGAIN)
    usleep(RETRY_MICROS);
  if (errno)
    err(EXIT_FAILURE, "cannot start a thread");
  pthread_attr_destroy(&attributes);
}
