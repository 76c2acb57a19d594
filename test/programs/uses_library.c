// Usage: uses_library LIBRARY. Loads version 1 of library.c, and first calls it after the capture.
#include "check.h"

#include <dlfcn.h>

int main(int argc, char **argv) {
  CHECK(argc == 2);
  void *library = dlopen(argv[1], RTLD_NOW);
  CHECK(library != NULL);
  int (*version)(void) = dlsym(library, "version");
  checkpoint();
  CHECK(version() == 1);
  return passed();
}
