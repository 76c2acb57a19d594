// The guard: kills the copies of a pager that has died.
//
// A mapping whose userfaultfd closes becomes a plain view of the template, with stale bytes where
// the program expects zeros. Each copy's tripwire covers the copy, but the kernel never tells us
// the PID of a fork. So this process shares the pager's descriptor table, which keeps every
// userfaultfd open after the pager's death until all who map its templates have been killed.
#include "space.h"

#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define TEMPLATE_PATH "/memfd:forku-template"

// The inodes of the templates that the pager held, each as a span of length one.
static struct spans held_templates(void) {
  struct spans inodes = {0};
  DIR *fds = opendir("/proc/self/fd");
  for (struct dirent *entry; fds && (entry = readdir(fds));) {
    char link[sizeof TEMPLATE_PATH] = "";
    struct stat file;
    if (readlinkat(dirfd(fds), entry->d_name, link, sizeof link - 1) > 0 &&
        !strcmp(link, TEMPLATE_PATH) && !fstat(atoi(entry->d_name), &file))
      spans_put(&inodes, (struct pager_span){.start = file.st_ino, .end = file.st_ino + 1});
  }
  if (fds)
    closedir(fds);
  return inodes;
}

static bool lists_any(FILE *maps, const struct spans *inodes) {
  char *line = NULL;
  size_t capacity = 0;
  bool found = false;
  while (!found && getline(&line, &capacity, maps) > 0) {
    unsigned long inode;
    if (!strstr(line, TEMPLATE_PATH) || sscanf(line, "%*s %*s %*s %*s %lu", &inode) != 1)
      continue;
    size_t index = spans_search(inodes, inode);
    found = index < inodes->count && inodes->items[index].start == inode;
  }
  free(line);
  return found;
}

// Asks the first thread that has memory: the main one may have exited.
static bool maps_any(int process, const struct spans *inodes) {
  DIR *threads = fdopendir(openat(process, "task", O_RDONLY));
  bool answered = false, found = false;
  for (struct dirent *entry; threads && !answered && (entry = readdir(threads));) {
    char path[32];
    snprintf(path, sizeof path, "%d/maps", atoi(entry->d_name));
    FILE *maps = fdopen(openat(dirfd(threads), path, O_RDONLY), "r");
    if (!maps)
      continue;
    answered = ungetc(getc(maps), maps) != EOF;
    found = lists_any(maps, inodes);
    fclose(maps);
  }
  if (threads)
    closedir(threads);
  return found;
}

// One pass is enough: a fork waits for the pager, so none can slip through.
static void kill_copies(void) {
  struct spans inodes = held_templates();
  DIR *processes = inodes.count ? opendir("/proc") : NULL;
  for (struct dirent *entry; processes && (entry = readdir(processes));) {
    int process = atoi(entry->d_name) ? openat(dirfd(processes), entry->d_name, O_RDONLY) : -1;
    if (process < 0)
      continue;
    if (maps_any(process, &inodes))
      syscall(SYS_pidfd_send_signal, process, SIGKILL, NULL, 0);
    close(process);
  }
}

void guard_start(void) {
  struct pollfd pager = {(int)syscall(SYS_pidfd_open, getpid(), 0), POLLIN, 0};
  long child = pager.fd < 0 ? -1 : syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0);
  if (child < 0)
    err(EXIT_FAILURE, "cannot start the guard");
  if (child)
    return;
  prctl(PR_SET_NAME, "forku-guard");
  while (poll(&pager, 1, -1) <= 0) {
  }
  // The monitor must see at once that the pager has gone, and later that we have finished.
  shutdown(PAGER_CONTROL_FD, SHUT_WR);
  // The table may be full.
  close(pager.fd);
  for (int fd = 0; fd < PAGER_CONTROL_FD; fd++)
    close(fd);
  kill_copies();
  _exit(EXIT_SUCCESS);
}
