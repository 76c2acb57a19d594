// A 1 TiB PROT_NONE reservation with one island in use, as garbage collectors make.
#include "check.h"

#define TIB ((size_t)1 << 40)

int main(void) {
  char *reserved = map_anonymous(TIB, PROT_NONE, MAP_PRIVATE | MAP_NORESERVE);
  char *island = reserved + TIB / 2, *last = reserved + TIB - MIB;
  CHECK(mprotect(island, LARGE, READ_WRITE) == 0);
  fill(island, LARGE, 0);
  checkpoint();
  CHECK(intact(island, 0, LARGE));
  CHECK(fault_from(READING, reserved) == SIGSEGV && fault_from(READING, last) == SIGSEGV);
  CHECK(mprotect(last, MIB, READ_WRITE) == 0 && is_zero(last, MIB));
  CHECK(mprotect(reserved, MIB, READ_WRITE) == 0 && is_zero(reserved, MIB));
  return passed();
}
