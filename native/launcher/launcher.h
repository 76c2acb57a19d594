// execu: asks the monitor for a plan, and jumps into the parasite.
//
// It has no C library, whose start-up alone would take a tenth of a small restore.
#pragma once

#include "bare.h"

#include <linux/limits.h>

#define FAIL(error, ...) (COMPLAIN(error, __VA_ARGS__), exit_with(EXIT_EXECU_FAILED))
#define MAX_INHERITED 256

// The values of forku.rpc.Memory.
enum memory { MEMORY_DEFAULT, MEMORY_SHARE, MEMORY_COPY };

struct options {
  const char *snapshot, *pidfile;
  char **command; // for `forku run`: what to start, in place of a snapshot
  long job_of;    // for `forku run`: its PID, to end when it does
  long foster, argument_count;
  enum memory memory;
  bool foster_fds, as_captured, same_pid, other_credentials;
  long inherited[MAX_INHERITED];
  int inherited_count;
};

// Where a snapshot is: its monitor, and its place in the tree.
struct location {
  int channel;
  long pid;
  const char *name;
  long server; // the process that stands in for a monitor, if the snapshot is an image
};

// What the monitor answered. Strings are empty when absent.
struct reply {
  const char *failure, *notice;
  uint64_t plan_address, plan_size, needs_pid;
  int plan_fd;
};

// How far this process is on the way to --same-pid; the values of forku.rpc.Isolation.
enum isolation { ISOLATION_NONE, ISOLATION_PID, ISOLATION_PID_AND_USER };

// text.c
extern char **environ;
const char *environment(const char *name);
bool same_text(const char *a, const char *b);
const char *after_prefix(const char *text, const char *prefix);
long parse_number(const char *text);
void join_path(char out[static PATH_MAX], const char *const parts[]);
#define JOIN_PATH(out, ...) join_path(out, (const char *const[]){__VA_ARGS__, NULL})

// execute.c: returns only a negative errno.
long execute(char **argv);

// image.c
bool is_regular_file(const char *path);
struct location serve_image(const char *path);
void await_server(const struct location *location);

// options.c
void parse_options(struct options *options, char **argv);

// locate.c
struct location locate(const char *snapshot);
int above_stdio(int fd);
const char *cut_last(char *path);

// rpc.c
struct reply request_restore(const struct options *options, const struct location *location);
struct reply request_launch(const struct options *options, const struct location *location,
                            enum isolation isolation, int userfault);

// pidfile.c
void pidfile_prepare(const char *path, long pid);
void pidfile_publish(void);
void pidfile_delegate(char *paths);
void pidfile_abandon(void);

// same_pid.c: returns only in a new process that has `pid` in a new namespace.
enum isolation continue_as(long pid, long *outer_pid);
