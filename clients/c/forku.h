// libforku: capture and restore processes through a running monitor.
//
// Every call blocks, and returns a negative errno if it fails. There is no global state: threads
// may call at once, each with a struct forku of its own.
#ifndef FORKU_H
#define FORKU_H

#include <stddef.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FORKU_API __attribute__((visibility("default")))

// Settings, and what the latest call had to say. Start from {0}. It owns nothing.
struct forku {
  const char *mount;   // NULL: $FORKU_MOUNT, then ./sn, then the user's only monitor
  const int *drop_fds; // descriptors that captures leave out
  size_t drop_count;

  char path[4096];    // of the latest snapshot taken; may be passed to any call
  char code[32];      // after a failure, its stable code, such as "EXISTS"; otherwise empty
  char message[1024]; // the failure in words; after a success, a notice for the user or nothing
};

// What a copy was started with. Both lists end with NULL.
struct forku_resumed {
  int argc;
  char **argv; // the original's argv[0], then what followed the snapshot on execu's command line
  char **envp;
};

enum forku_flags {
  FORKU_REPLACE = 1 << 0,       // snapshot, snapshot_self: first remove a snapshot of that name
  FORKU_TRACK = 1 << 1,         // snapshot: later ones store only the pages that changed
  FORKU_LEAVE_STOPPED = 1 << 2, // snapshot
  FORKU_KILL = 1 << 3,          // snapshot: end the target once the snapshot is complete

  // restore: as execu's options
  FORKU_MEMORY_SHARE = 1 << 8,
  FORKU_MEMORY_COPY = 1 << 9,
  FORKU_FOSTER_FDS = 1 << 10,
  FORKU_AS_CAPTURED = 1 << 11,
  FORKU_OTHER_CREDENTIALS = 1 << 12,
};

// Returns 0 if a monitor of this user answers, and speaks this library's version of the RPC.
FORKU_API int forku_check(struct forku *forku);

// Captures another process as MOUNT/PID/NAME. Returns 0.
FORKU_API int forku_snapshot(struct forku *forku, pid_t pid, const char *name, unsigned flags);

// Flushes stdio and captures the caller. Returns 0 in the original, and 1 in each copy, where it
// fills `resumed` unless that is NULL. One thread of a process at a time.
FORKU_API int forku_snapshot_self(struct forku *forku, const char *name, unsigned flags,
                                  struct forku_resumed *resumed);

// Frees the lists. Harmless in the original.
FORKU_API void forku_resumed_free(struct forku_resumed *resumed);

// Turns the running process `foster` into a copy. `snapshot` is DIR/PID/NAME or PID/NAME.
FORKU_API int forku_restore(struct forku *forku, const char *snapshot, pid_t foster,
                            unsigned flags);

// Frees a snapshot. Running copies are unaffected.
FORKU_API int forku_remove(struct forku *forku, const char *snapshot);

#ifdef __cplusplus
}
#endif

#endif
