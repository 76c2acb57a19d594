// --pidfile: written under another name before the restore, and renamed once the copy runs.
#include "launcher.h"
#include "plan.h"

#include <linux/fcntl.h>
#include <linux/stat.h>

_Static_assert(PLAN_PATH_SIZE == PATH_MAX, "the plan has room for any path");

static char draft[PATH_MAX], final[PATH_MAX];

void pidfile_prepare(const char *path, long pid) {
  if (!path)
    return;
  // Absolute, since the copy may have changed directory by the time of the rename.
  char directory[PATH_MAX] = "", digits[24], line[PATH_MAX];
  long result = *path == '/' ? 0 : SYS(getcwd, directory, sizeof directory);
  if (result < 0)
    FAIL((int)-result, "cannot write ", path);
  const char *number = decimal(digits, (uint64_t)pid);
  JOIN_PATH(final, directory, "/", path);
  JOIN_PATH(draft, final, ".", number, ".tmp");
  JOIN_PATH(line, number, "\n");

  struct statx old = {0};
  if (!SYS(statx, AT_FDCWD, final, 0, STATX_TYPE, &old) && !S_ISREG(old.stx_mode))
    FAIL(0, "cannot write ", path, ": not a regular file");
  pidfile_abandon();
  long fd = SYS(open, draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  result = fd < 0 ? fd : SYS(write, fd, line, text_length(line));
  if (result < 0) {
    pidfile_abandon();
    FAIL((int)-result, "cannot write ", path);
  }
  SYS(close, fd);
}

void pidfile_publish(void) {
  long result = *draft ? SYS(rename, draft, final) : 0;
  if (result < 0)
    FAIL((int)-result, "the copy runs, but its PID cannot be written to ", final);
}

// Leaves the rename to the plan.
void pidfile_delegate(char *paths) {
  if (!*draft)
    return;
  JOIN_PATH(paths, draft);
  JOIN_PATH(paths + PLAN_PATH_SIZE, final);
}

void pidfile_abandon(void) {
  if (*draft)
    SYS(unlink, draft);
}
