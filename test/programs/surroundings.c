// Changes what a foster normally brings, and after the checkpoint reports what it has, as JSON.
#include "check.h"

#include <limits.h>
#include <sys/resource.h>
#include <sys/stat.h>

int main(void) {
  struct rlimit files;
  char directory[PATH_MAX], *secret = filled_region(PAGE);
  CHECK(madvise(secret, PAGE, MADV_WIPEONFORK) == 0);
  umask(027);
  CHECK(getrlimit(RLIMIT_NOFILE, &files) == 0);
  files.rlim_cur = 321;
  CHECK(setrlimit(RLIMIT_NOFILE, &files) == 0 && setpriority(PRIO_PROCESS, 0, 17) == 0);

  checkpoint();

  CHECK(getcwd(directory, sizeof directory) && getrlimit(RLIMIT_NOFILE, &files) == 0);
  CHECK(has_vm_flag(secret, "wf") && (is_zero(secret, PAGE) || intact(secret, 0, PAGE)));
  printf("{\"directory\": \"%s\", \"umask\": %u, \"files\": %lu, \"nice\": %d, \"wiped\": %s}\n",
         directory, umask(0), files.rlim_cur, getpriority(PRIO_PROCESS, 0),
         is_zero(secret, PAGE) ? "true" : "false");
  return 0;
}
