// The least a program can bring along: a global, a local and a heap block.
#include "check.h"

static volatile int global;

int main(void) {
  volatile int local = 7;
  char *block = malloc(PAGE);
  global = 42;
  fill(block, PAGE, 1);
  checkpoint();
  CHECK(global == 42 && local == 7 && holds(block, PAGE, 1));
  return passed();
}
