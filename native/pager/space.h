// One address space that the pager serves: a copy, or a fork of one.
#pragma once

#include "spans.h"

#include <stdatomic.h>
#include <stdbool.h>

#define PAGE 4096ULL

// What a copy and its forks have in common.
struct family {
  atomic_int members;
  struct pager_table *table; // shared with other copies of the snapshot
  int fd_count;
  int fds[PAGER_MAX_FDS]; // the layers first
};

struct space {
  struct family *family;
  int userfault;
  int pidfd, tripwire[2]; // -1 in a fork, whose process the kernel does not name
  struct spans stored;    // where the template still applies; all else reads as zeros
  struct spans mapped;    // where the copy has registered memory, as far as events have told
  struct spans owed;      // unmapped before it was mapped anew, with the event still to come
  struct spans discarded; // given back to the kernel, and likely to be used again
  size_t hot_done;        // how many of the table's hot windows have been filled
  uint64_t expected;      // where the next fault will be if the copy is going through in order
  unsigned streak;        // how many faults have been where expected
  unsigned small_faults;
  char *buffer;
};

// space.c: serves `space` on a new thread, and frees it when the address space has gone.
void space_start(struct space *space);

// fill.c
void fill_fault(struct space *space, uint64_t address, bool is_write);
// Fills one more of the windows that earlier copies faulted on. False if none was left.
bool fill_hot(struct space *space);

// guard.c
void guard_start(void);
