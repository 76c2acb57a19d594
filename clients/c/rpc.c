// One request and its reply.
#include "internal.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define RPC_VERSION 1

// Field numbers of rpc.proto.
enum { REQUEST_VERSION = 2 };
enum { REPLY_FAILURE = 2, REPLY_SPILLED = 3, REPLY_NOTICE = 4 };
enum { FAILURE_CODE = 1, FAILURE_ERRNO = 2, FAILURE_MESSAGE = 3 };

int forku_fail(struct forku *forku, int error, const char *code, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(forku->message, sizeof forku->message, format, arguments);
  va_end(arguments);
  snprintf(forku->code, sizeof forku->code, "%s", code);
  return -error;
}

static void close_file(const int *file) {
  if (*file >= 0)
    close(*file);
}

// These two return the size of what they have read into connection->reply, or a negative errno.
static ssize_t read_packet(struct connection *connection, int *attached) {
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof *attached)];
  struct iovec room = {connection->reply, MAX_PACKET};
  struct msghdr packet = {
      .msg_iov = &room, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
  ssize_t size;
  // A reset is reported once, ahead of what had been sent before it.
  do
    size = recvmsg(connection->fd, &packet, MSG_CMSG_CLOEXEC);
  while (size < 0 && (errno == EINTR || errno == ECONNRESET));
  if (size < 0)
    return -errno;
  const struct cmsghdr *rights = CMSG_FIRSTHDR(&packet);
  if (rights && rights->cmsg_type == SCM_RIGHTS)
    memcpy(attached, CMSG_DATA(rights), sizeof *attached);
  return size;
}

static ssize_t read_spilled(struct connection *connection, int file) {
  struct stat status;
  if (file < 0)
    return -EMFILE;
  if (fstat(file, &status))
    return -errno;
  uint8_t *larger = realloc(connection->reply, MAX_PACKET + status.st_size);
  if (!larger)
    return -ENOMEM;
  connection->reply = larger;
  return pread(file, larger, status.st_size, 0) == status.st_size ? status.st_size : -EIO;
}

static int receive(struct forku *forku, struct connection *connection, struct span *reply) {
  OWNED(close_file) int attached = -1;
  ssize_t size = read_packet(connection, &attached);
  if (size > 0 && forku_find_field((struct span){connection->reply, size}, REPLY_SPILLED).value)
    size = read_spilled(connection, attached);
  if (size == 0)
    return forku_fail(forku, ECONNREFUSED, "NO_MONITOR", "the monitor went away");
  if (size < 0)
    return forku_fail(forku, -size, "SYSTEM", "cannot read the reply: %s", strerror(-size));

  *reply = (struct span){connection->reply, size};
  struct field failure = forku_find_field(*reply, REPLY_FAILURE);
  forku_copy_text(forku->code, sizeof forku->code, failure.body, FAILURE_CODE);
  if (!failure.number) {
    forku_copy_text(forku->message, sizeof forku->message, *reply, REPLY_NOTICE);
    return 0;
  }
  forku_copy_text(forku->message, sizeof forku->message, failure.body, FAILURE_MESSAGE);
  int error = forku_find_field(failure.body, FAILURE_ERRNO).value;
  return error > 0 ? -error : -EIO;
}

int forku_call(struct forku *forku, struct connection *connection, unsigned call,
               const struct draft *body, struct span *reply) {
  struct draft request = {0};
  forku_put_number(&request, REQUEST_VERSION, RPC_VERSION);
  forku_put_message(&request, call, body);
  if (request.overflowed)
    return forku_fail(forku, EINVAL, "BAD_REQUEST", "the request is too large");
  if (!connection->reply && !(connection->reply = malloc(MAX_PACKET)))
    return forku_fail(forku, ENOMEM, "SYSTEM", "no memory for the reply");
  // A monitor that has refused the connection has left its reason to be read.
  if (TEMP_FAILURE_RETRY(send(connection->fd, request.bytes, request.size, MSG_NOSIGNAL)) < 0 &&
      errno != EPIPE && errno != ECONNRESET)
    return forku_fail(forku, errno, "SYSTEM", "cannot send the request: %m");
  return receive(forku, connection, reply);
}
