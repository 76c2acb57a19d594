// What the monitor hands the pager for each copy: one packet, which carries descriptors only.
#pragma once

#include <stdint.h>

#define PAGER_FD_USERFAULT 0
#define PAGER_FD_PIDFD 1
#define PAGER_FD_TABLE 2    // a struct pager_table
#define PAGER_FD_TRIPWIRE 3 // two sockets, which kill the copy if they close while armed
#define PAGER_FD_LAYERS 5   // the template's layers, then anything to hold until the copy ends
#define PAGER_MAX_FDS 128

// The descriptor on which the pager gets those packets.
#define PAGER_CONTROL_FD 3

// The layer of a span whose pages the copy's own mapping of the template already refers to.
#define PAGER_MAPPED (1 << 8)

struct pager_span {
  uint64_t start, end;
  uint64_t offset; // of `start` in the layer
  uint64_t layer;  // an index, perhaps with PAGER_MAPPED
};

#define PAGER_MAX_HOT 2048

// Followed by the spans of the regions, then those of the stored pages; each list in order.
struct pager_table {
  uint64_t region_count, stored_count;
  // The pager's own notes: windows that earlier copies faulted on. Later ones get them up front.
  uint64_t hot_count, hot[PAGER_MAX_HOT];
};
