// execvp, for want of a C library.
#include "launcher.h"

#define DEFAULT_PATH "/usr/local/bin:/usr/bin:/bin"

long execute(char **argv) {
  for (const char *next = argv[0]; *next; next++)
    if (*next == '/')
      return SYS(execve, argv[0], argv, environ);
  long error = -ENOENT;
  for (const char *rest = environment("PATH") ?: DEFAULT_PATH;; rest++) {
    char directory[PATH_MAX], path[PATH_MAX];
    size_t length = 0;
    for (; *rest && *rest != ':'; rest++)
      if (length < sizeof directory - 1)
        directory[length++] = *rest;
    directory[length] = 0;
    JOIN_PATH(path, length ? directory : ".", "/", argv[0]);
    long result = SYS(execve, path, argv, environ);
    if (result != -ENOENT && result != -ENOTDIR)
      error = result;
    if (!*rest)
      return error;
  }
}
