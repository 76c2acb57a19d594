// The two calls of proto/rpc.proto that execu makes.
#include "launcher.h"

#include <sys/socket.h>

#define RPC_VERSION 1
#define MESSAGE_SIZE 65536

enum wire_type { VARINT = 0, DELIMITED = 2 };
enum { REQUEST_VERSION = 2, REQUEST_RESTORE = 14, REQUEST_LAUNCH = 15 };
enum { CALL_SNAPSHOT = 1, CALL_OPTIONS = 2, RESTORE_FOSTER = 3, LAUNCH_ISOLATION = 3 };
enum { REF_PID = 1, REF_NAME = 2 };
enum { OPT_MEMORY = 1, OPT_INHERIT, OPT_FOSTER_FDS, OPT_AS_CAPTURED, OPT_SAME_PID };
enum { OPT_ARGUMENTS = 6, OPT_OTHER_CREDENTIALS };
enum { REPLY_FAILURE = 2, REPLY_NOTICE = 4, REPLY_PLAN = 15, REPLY_NEEDS_PID = 16 };
enum { FAILURE_MESSAGE = 3, PLAN_ADDRESS = 1, PLAN_SIZE = 2 };

static uint8_t message[MESSAGE_SIZE];
static size_t used;

static void put_varint(uint64_t value) {
  for (; value >= 0x80; value >>= 7)
    message[used++] = (uint8_t)(value | 0x80);
  message[used++] = (uint8_t)value;
}

static void put_number(unsigned field, long value) {
  put_varint(field << 3 | VARINT);
  put_varint((uint64_t)value);
}

// Leaves two bytes for the length: a varint may be padded, and no request reaches 16 KiB.
static size_t begin_field(unsigned field) {
  put_varint(field << 3 | DELIMITED);
  return used += 2;
}

static void end_field(size_t start) {
  message[start - 2] = (uint8_t)((used - start) | 0x80);
  message[start - 1] = (uint8_t)((used - start) >> 7);
}

static size_t begin_call(unsigned call, const struct options *options, const struct location *at) {
  used = 0;
  put_number(REQUEST_VERSION, RPC_VERSION);
  size_t start = begin_field(call), reference = begin_field(CALL_SNAPSHOT);
  put_number(REF_PID, at->pid);
  size_t name = begin_field(REF_NAME);
  copy_bytes(message + used, at->name, text_length(at->name));
  used += text_length(at->name);
  end_field(name);
  end_field(reference);

  size_t fields = begin_field(CALL_OPTIONS);
  put_number(OPT_MEMORY, options->memory);
  for (int i = 0; i < options->inherited_count; i++)
    put_number(OPT_INHERIT, options->inherited[i]);
  put_number(OPT_FOSTER_FDS, options->foster_fds);
  put_number(OPT_AS_CAPTURED, options->as_captured);
  put_number(OPT_SAME_PID, options->same_pid);
  put_number(OPT_ARGUMENTS, options->argument_count);
  put_number(OPT_OTHER_CREDENTIALS, options->other_credentials);
  end_field(fields);
  return start;
}

// A field's value: the number, or the length and place of the bytes. All zero when absent.
struct field {
  uint64_t value;
  const uint8_t *bytes;
};

static uint64_t take_varint(const uint8_t **next, const uint8_t *end) {
  uint64_t value = 0;
  for (int shift = 0; *next < end && shift < 64; shift += 7) {
    value |= (uint64_t)(**next & 0x7f) << shift;
    if (!(*(*next)++ & 0x80))
      break;
  }
  return value;
}

static struct field find(struct field parent, unsigned number) {
  const uint8_t *next = parent.bytes, *end = next ? next + parent.value : NULL;
  while (next < end) {
    uint64_t tag = take_varint(&next, end);
    struct field field = {take_varint(&next, end), NULL};
    if ((tag & 7) == DELIMITED && field.value <= (uint64_t)(end - next)) {
      field.bytes = next;
      next += field.value;
    } else if ((tag & 7) != VARINT)
      FAIL(0, "the monitor's reply is malformed");
    if (tag >> 3 == number)
      return field;
  }
  return (struct field){0};
}

static const char *text_of(struct field field, char out[static MESSAGE_SIZE]) {
  size_t length = field.bytes ? field.value : 0;
  copy_bytes(out, field.bytes, length);
  out[length] = 0;
  return out;
}

static struct reply exchange(const struct location *location, int fd) {
  int channel = location->channel;
  struct {
    struct cmsghdr header;
    int fd;
  } rights = {{CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS}, fd};
  struct iovec data = {message, used};
  struct msghdr packet = {.msg_iov = &data, .msg_iovlen = 1, .msg_control = &rights};
  packet.msg_controllen = fd < 0 ? 0 : sizeof rights;
  // A monitor that refuses the connection says why and closes it, so read even if this fails.
  SYS(sendmsg, channel, &packet, MSG_NOSIGNAL);

  data.iov_len = sizeof message - 1;
  packet.msg_controllen = sizeof rights;
  rights.fd = -1;
  long length;
  do
    length = SYS(recvmsg, channel, &packet, MSG_CMSG_CLOEXEC);
  while (length == -EINTR || length == -ECONNRESET);
  await_server(location);
  if (length <= 0)
    FAIL((int)-length, "the monitor went away without an answer");

  static char failure[MESSAGE_SIZE], notice[MESSAGE_SIZE];
  struct field reply = {(uint64_t)length, message}, plan = find(reply, REPLY_PLAN);
  return (struct reply){
      .failure = text_of(find(find(reply, REPLY_FAILURE), FAILURE_MESSAGE), failure),
      .notice = text_of(find(reply, REPLY_NOTICE), notice),
      .plan_address = find(plan, PLAN_ADDRESS).value,
      .plan_size = find(plan, PLAN_SIZE).value,
      .needs_pid = find(reply, REPLY_NEEDS_PID).value,
      .plan_fd = rights.fd,
  };
}

struct reply request_restore(const struct options *options, const struct location *location) {
  size_t call = begin_call(REQUEST_RESTORE, options, location);
  put_number(RESTORE_FOSTER, options->foster);
  end_field(call);
  return exchange(location, -1);
}

struct reply request_launch(const struct options *options, const struct location *location,
                            enum isolation isolation, int userfault) {
  size_t call = begin_call(REQUEST_LAUNCH, options, location);
  put_number(LAUNCH_ISOLATION, isolation);
  end_field(call);
  return exchange(location, userfault);
}
