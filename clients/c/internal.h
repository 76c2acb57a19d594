// What the library's files share. The names are prefixed for the sake of static linking.
#pragma once

#include "forku.h"

#include <stdbool.h>
#include <stdint.h>

#define MAX_PACKET (64 * 1024)
#define OWNED(release) __attribute__((cleanup(release)))

// wire.c: protobuf's encoding.

// Far more than any request needs but one that drops thousands of descriptors.
struct draft {
  uint8_t bytes[8192];
  size_t size;
  bool overflowed;
};

struct span {
  const uint8_t *bytes;
  size_t size;
};

struct field {
  uint64_t number; // 0 if there is no such field
  uint64_t value;
  struct span body;
};

void forku_put_number(struct draft *draft, unsigned number, uint64_t value);
void forku_put_text(struct draft *draft, unsigned number, const char *text);
void forku_put_message(struct draft *draft, unsigned number, const struct draft *inner);
// Takes the next field off `rest`. False at the end, and at anything malformed.
bool forku_next_field(struct span *rest, struct field *field);
struct field forku_find_field(struct span message, unsigned number);
// Cut short if it does not fit.
void forku_copy_text(char *text, size_t capacity, struct span message, unsigned number);

// discovery.c: finding the monitor.

struct connection {
  int fd; // -1 until connected
  pid_t monitor;
  uint8_t *reply;
};

int forku_connect(struct forku *forku, const char *mount, struct connection *connection);
void forku_disconnect(struct connection *connection);

// rpc.c: one request and its reply.

// `reply` is valid until the connection's next call.
int forku_call(struct forku *forku, struct connection *connection, unsigned call,
               const struct draft *body, struct span *reply);
// Records a failure, and returns -error.
int forku_fail(struct forku *forku, int error, const char *code, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
