// As much of protobuf's encoding as rpc.proto needs.
#include "internal.h"

#include <string.h>

enum wire_type { VARINT = 0, FIXED64 = 1, BYTES = 2, FIXED32 = 5 };
enum { TYPE_BITS = 3, DIGIT_BITS = 7, MORE = 1 << DIGIT_BITS };

static void append(struct draft *draft, const void *bytes, size_t size) {
  if (size > sizeof draft->bytes - draft->size) {
    draft->overflowed = true;
    return;
  }
  memcpy(draft->bytes + draft->size, bytes, size);
  draft->size += size;
}

static void append_varint(struct draft *draft, uint64_t value) {
  do {
    uint8_t byte = value % MORE | (value >= MORE ? MORE : 0);
    append(draft, &byte, 1);
  } while (value >>= DIGIT_BITS);
}

static void put_bytes(struct draft *draft, unsigned number, const void *bytes, size_t size) {
  append_varint(draft, number << TYPE_BITS | BYTES);
  append_varint(draft, size);
  append(draft, bytes, size);
}

void forku_put_number(struct draft *draft, unsigned number, uint64_t value) {
  append_varint(draft, number << TYPE_BITS | VARINT);
  append_varint(draft, value);
}

void forku_put_text(struct draft *draft, unsigned number, const char *text) {
  put_bytes(draft, number, text, strlen(text));
}

void forku_put_message(struct draft *draft, unsigned number, const struct draft *inner) {
  put_bytes(draft, number, inner->bytes, inner->size);
  draft->overflowed |= inner->overflowed;
}

static bool take_varint(struct span *rest, uint64_t *value) {
  *value = 0;
  for (unsigned shift = 0; shift < 64 && rest->size > 0; shift += DIGIT_BITS) {
    uint8_t byte = *rest->bytes++;
    rest->size--;
    *value |= (uint64_t)(byte % MORE) << shift;
    if (byte < MORE)
      return true;
  }
  return false;
}

bool forku_next_field(struct span *rest, struct field *field) {
  uint64_t tag, size;
  if (!take_varint(rest, &tag))
    return false;
  *field = (struct field){.number = tag >> TYPE_BITS, .body.bytes = rest->bytes};
  enum wire_type type = tag % (1 << TYPE_BITS);
  if (type == VARINT)
    return take_varint(rest, &field->value);
  if (type == FIXED64 || type == FIXED32)
    size = type == FIXED64 ? sizeof(uint64_t) : sizeof(uint32_t);
  else if (type != BYTES || !take_varint(rest, &size))
    return false;
  if (size > rest->size)
    return false;
  field->body = (struct span){rest->bytes, size};
  *rest = (struct span){rest->bytes + size, rest->size - size};
  return true;
}

struct field forku_find_field(struct span message, unsigned number) {
  for (struct field field; forku_next_field(&message, &field);)
    if (field.number == number)
      return field;
  return (struct field){0};
}

void forku_copy_text(char *text, size_t capacity, struct span message, unsigned number) {
  struct span body = forku_find_field(message, number).body;
  size_t size = body.size < capacity ? body.size : capacity - 1;
  if (size > 0)
    memcpy(text, body.bytes, size);
  text[size] = '\0';
}
