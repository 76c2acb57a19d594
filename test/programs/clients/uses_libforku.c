// Makes one call of libforku, and prints its result, code and path:
//   check | self NAME FLAGS | snapshot NAME FLAGS PID [FD] | restore PATH FLAGS PID | remove PATH
// A copy then prints its arguments and its environment.
#include <forku.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
  int numbers[3] = {0};
  for (int i = 3; i < argc && i < 6; i++)
    numbers[i - 3] = atoi(argv[i]);
  unsigned flags = numbers[0];
  pid_t pid = numbers[1];
  struct forku forku = {.mount = getenv("MOUNT"), .drop_fds = &numbers[2], .drop_count = argc > 5};
  struct forku_resumed resumed = {0};
  const char *call = argv[1];

  printf("%s: ", call); // Still buffered at the call.
  int result = !strcmp(call, "self")       ? forku_snapshot_self(&forku, argv[2], flags, &resumed)
               : !strcmp(call, "snapshot") ? forku_snapshot(&forku, pid, argv[2], flags)
               : !strcmp(call, "restore")  ? forku_restore(&forku, argv[2], pid, flags)
               : !strcmp(call, "remove")   ? forku_remove(&forku, argv[2])
                                           : forku_check(&forku);
  printf("%d %s\n", result, result < 0 ? forku.code : forku.path);
  if (result < 0)
    fputs(forku.message, stderr);
  for (int i = 0; i < resumed.argc; i++)
    puts(resumed.argv[i]);
  for (char **entry = resumed.envp; entry && *entry; entry++)
    puts(*entry);
  int unterminated = resumed.argv && resumed.argv[resumed.argc];
  forku_resumed_free(&resumed);
  return unterminated;
}
