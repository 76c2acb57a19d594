// Commits the error that its argument names, with stderr closed as the pager's is.
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int count, char **arguments) {
  close(STDERR_FILENO);
  if (!strcmp(arguments[1], "overflow")) {
    volatile int largest = INT_MAX;
    return largest + count;
  }
  char *volatile block = malloc(1);
  free(block);
  return *block;
}
