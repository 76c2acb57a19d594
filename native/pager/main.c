// The pager: gives copies their pages from the template, and zeros where it no longer applies.
//
// It takes copies from the monitor until that goes, and ends with the last of them.
#include "space.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

// Returns the table's header, which stays mapped, or NULL.
static struct pager_table *load_table(int fd, struct space *space) {
  struct stat file;
  if (fstat(fd, &file) < 0)
    return NULL;
  size_t size = (size_t)file.st_size;
  struct pager_table *table = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (table == MAP_FAILED)
    return NULL;
  const struct pager_span *spans = (const void *)(table + 1);
  space->mapped = spans_from(spans, table->region_count);
  space->stored = spans_from(spans + table->region_count, table->stored_count);
  return mremap(table, size, sizeof *table, 0);
}

static bool adopt(const int *fds, int count) {
  struct space space = {
      .userfault = fds[PAGER_FD_USERFAULT],
      .pidfd = fds[PAGER_FD_PIDFD],
      .tripwire = {fds[PAGER_FD_TRIPWIRE], fds[PAGER_FD_TRIPWIRE + 1]},
  };
  struct pager_table *table = load_table(fds[PAGER_FD_TABLE], &space);
  if (!table)
    return false;
  close(fds[PAGER_FD_TABLE]);
  space.family = allocate(NULL, sizeof *space.family);
  atomic_init(&space.family->members, 1);
  space.family->table = table;
  space.family->fd_count = count - PAGER_FD_LAYERS;
  memcpy(space.family->fds, fds + PAGER_FD_LAYERS, (size_t)space.family->fd_count * sizeof *fds);
  space_start(memcpy(allocate(NULL, sizeof space), &space, sizeof space));
  return true;
}

// False once the monitor has gone.
static bool receive_copy(void) {
  char byte;
  struct {
    struct cmsghdr header;
    int fds[PAGER_MAX_FDS];
  } rights = {.header.cmsg_len = CMSG_LEN(0)};
  struct iovec data = {&byte, 1};
  struct msghdr packet = {
      .msg_iov = &data, .msg_iovlen = 1, .msg_control = &rights, .msg_controllen = sizeof rights};
  ssize_t size = recvmsg(PAGER_CONTROL_FD, &packet, 0);
  if (size <= 0)
    return size < 0 && errno == EINTR;
  int count = (int)((rights.header.cmsg_len - CMSG_LEN(0)) / sizeof(int));
  // Closing the tripwire of a copy that we cannot serve kills it.
  if (packet.msg_flags & MSG_CTRUNC || count <= PAGER_FD_LAYERS || !adopt(rights.fds, count))
    for (int i = 0; i < count; i++)
      close(rights.fds[i]);
  return true;
}

int main(void) {
  struct rlimit files;
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
  // A signal meant for the monitor and all its children must not take the copies along.
  signal(SIGHUP, SIG_IGN);
  signal(SIGINT, SIG_IGN);
  signal(SIGTERM, SIG_IGN);

  guard_start();
  while (receive_copy()) {
  }
  pthread_exit(NULL);
}
