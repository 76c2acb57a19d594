// Long-running loops. Each command answers with the nanoseconds it took. All the memory they use
// is in place before "ready", so that it is part of the snapshot.
#define _GNU_SOURCE
#include <malloc.h>

#include "serve.h"

enum { BLOCK = 64 * 1024, BLOCKS = 1024, LONG_LIVED_EVERY = 64, ROUNDS = 2 };
enum { TABLE_WORDS = 32 * 1024, CPU_STEPS = 30 * 1000 * 1000, FILL = 0x5a };

static volatile uint64_t table[TABLE_WORDS];
static char *blocks[BLOCKS];
static char *region;

static uint64_t compute(void) {
  uint64_t start = now_nanos();
  uint64_t state = 1;
  for (int step = 0; step < CPU_STEPS; step++) {
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    table[state % TABLE_WORDS] += state;
  }
  return now_nanos() - start;
}

static void allocate_missing_blocks(void) {
  for (int index = 0; index < BLOCKS; index++) {
    if (blocks[index])
      continue;
    if (!(blocks[index] = malloc(BLOCK)))
      err(1, "malloc");
    memset(blocks[index], FILL, BLOCK);
  }
}

// A few blocks stay, as in a real heap, so glibc trims with MADV_DONTNEED as well as with brk.
static uint64_t free_trim_allocate(void) {
  uint64_t start = now_nanos();
  for (int round = 0; round < ROUNDS; round++) {
    for (int index = 0; index < BLOCKS; index++) {
      if (blocks[index][BLOCK - 1] != FILL)
        errx(1, "block %d lost its contents", index);
      if (index % LONG_LIVED_EVERY != 0) {
        free(blocks[index]);
        blocks[index] = NULL;
      }
    }
    malloc_trim(0);
    allocate_missing_blocks();
  }
  return now_nanos() - start;
}

// The worst case: nothing but discarding a small range and faulting it back in.
static uint64_t discard_and_retouch(void) {
  uint64_t start = now_nanos();
  for (int index = 0; index < ROUNDS * BLOCKS; index++) {
    char *block = region + index % BLOCKS * BLOCK;
    if (madvise(block, BLOCK, MADV_DONTNEED) < 0)
      err(1, "madvise");
    for (volatile char *page = block; page < block + BLOCK; page += PAGE) {
      page[0] = FILL;
      if (page[1] != 0)
        errx(1, "a discarded page is not zero");
      page[1] = FILL;
    }
  }
  return now_nanos() - start;
}

int main(void) {
  compute();
  allocate_missing_blocks();
  region = memset(map_anonymous(BLOCKS * BLOCK), FILL, BLOCKS * BLOCK);
  serve((struct command[]){
      {"cpu", compute}, {"malloc", free_trim_allocate}, {"discard", discard_and_retouch}, {0}});
}
