// Captured 1 MiB down the stack, which then grows by another 4 MiB.
#include "check.h"

static void descend(size_t pages, void (*at_bottom)(void)) {
  uint64_t frame[PAGE / sizeof(uint64_t)];
  fill(frame, sizeof frame, pages);
  if (pages > 0)
    descend(pages - 1, at_bottom);
  else if (at_bottom)
    at_bottom();
  CHECK(holds(frame, sizeof frame, pages));
}

static void grow_after_checkpoint(void) {
  checkpoint();
  descend(4 * MIB / PAGE, NULL);
}

int main(void) {
  descend(MIB / PAGE, grow_after_checkpoint);
  return passed();
}
