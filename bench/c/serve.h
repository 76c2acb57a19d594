// What the C workloads share. The line protocol is described in src/bench/workloads.ts.
#pragma once

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "clock.h"

enum { PAGE = 4096, MIB = 1 << 20 };

struct command {
  const char *name;
  uint64_t (*answer)(void);
};

static inline void *map_anonymous(size_t size) {
  void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED)
    err(1, "mmap");
  return memory;
}

static inline void reply(uint64_t value) { dprintf(STDOUT_FILENO, "%" PRIu64 "\n", value); }

// Answers commands until stdin ends. The table ends with an entry that has no name.
static inline void serve(const struct command *commands) {
  char line[64];
  dprintf(STDOUT_FILENO, "ready\n");
  while (fgets(line, sizeof line, stdin)) {
    line[strcspn(line, "\n")] = '\0';
    const struct command *command = commands;
    while (command->name && strcmp(command->name, line) != 0)
      command++;
    if (!command->name)
      errx(2, "unknown command: %s", line);
    reply(command->answer());
  }
}
