// timer INPUT COMMAND...: runs COMMAND with INPUT waiting on its stdin. Prints the nanoseconds from
// spawn to exit on one line, then what COMMAND wrote. Input and output must each fit in a pipe.
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "clock.h"

enum { READ_END, WRITE_END };
enum { SIGNAL_STATUS_BASE = 128 };

// Does not wait for end of file: a daemon started by the command may still hold the pipe.
static void print_pending(int fd) {
  char buffer[BUFSIZ];
  ssize_t length;
  if (fcntl(fd, F_SETFL, O_NONBLOCK) < 0)
    err(1, "fcntl");
  while ((length = read(fd, buffer, sizeof buffer)) > 0)
    fwrite(buffer, 1, length, stdout);
}

int main(int argc, char **argv) {
  if (argc < 3)
    errx(2, "usage: timer INPUT COMMAND...");
  int input[2], output[2];
  if (pipe2(input, O_CLOEXEC) < 0 || pipe2(output, O_CLOEXEC) < 0)
    err(1, "pipe");
  if (write(input[WRITE_END], argv[1], strlen(argv[1])) < 0)
    err(1, "write");
  close(input[WRITE_END]);

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, input[READ_END], STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output[WRITE_END], STDOUT_FILENO);

  pid_t pid;
  int status;
  uint64_t start = now_nanos();
  errno = posix_spawnp(&pid, argv[2], &actions, NULL, argv + 2, environ);
  if (errno != 0)
    err(1, "cannot run %s", argv[2]);
  if (waitpid(pid, &status, 0) < 0)
    err(1, "waitpid");
  printf("%" PRIu64 "\n", now_nanos() - start);
  print_pending(output[READ_END]);
  return WIFEXITED(status) ? WEXITSTATUS(status) : SIGNAL_STATUS_BASE + WTERMSIG(status);
}
