// The public calls.
#include "internal.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

// Field numbers and values of rpc.proto.
enum { CALL_STATUS = 9, CALL_CAPTURE = 10, CALL_REMOVE = 12, CALL_RESTORE = 14, CALL_SELF = 17 };
enum { REPLY_STATUS = 9, REPLY_CAPTURED = 10, REPLY_RESUMED = 17 };
enum { STATUS_DIRECTORY = 3, SUMMARY_PATH = 3 };
enum { REF_PID = 1, REF_NAME = 2 };
enum { CAPTURE_FATE = 3, CAPTURE_DROP_FDS = 4, CAPTURE_TRACK = 5 };
enum { SELF_NAME = 1, SELF_FD = 2, SELF_DROP_FDS = 3 };
enum { RESUMED_ARGUMENTS = 1, RESUMED_ENVIRONMENT = 2 };
enum { RESTORE_SNAPSHOT = 1, RESTORE_OPTIONS = 2, RESTORE_FOSTER = 3 };
enum { OPTION_MEMORY = 1, OPTION_FOSTER_FDS = 3, OPTION_AS_CAPTURED = 4, OPTION_CREDENTIALS = 7 };
enum { FATE_LEAVE_STOPPED = 1, FATE_KILL = 2 };
enum { MEMORY_SHARE = 1, MEMORY_COPY = 2 };

#define FATES (FORKU_LEAVE_STOPPED | FORKU_KILL)
#define MEMORIES (FORKU_MEMORY_SHARE | FORKU_MEMORY_COPY)

static int check_request(struct forku *forku, const char *name, unsigned flags, unsigned allowed) {
  if (!name)
    return forku_fail(forku, EINVAL, "BAD_REQUEST", "the call names no snapshot");
  if (flags & ~allowed || (flags & FATES) == FATES || (flags & MEMORIES) == MEMORIES)
    return forku_fail(forku, EINVAL, "BAD_REQUEST", "flags %#x do not fit this call", flags);
  return 0;
}

// A SnapshotRef, and also how a CaptureCall begins.
static void put_ref(struct draft *draft, pid_t pid, const char *name) {
  forku_put_number(draft, REF_PID, (uint32_t)pid);
  forku_put_text(draft, REF_NAME, name);
}

// To a monitor outside our PID namespace, our numbers mean other processes.
static int check_namespace(struct forku *forku, const struct connection *connection) {
  if (connection->monitor)
    return 0;
  return forku_fail(forku, EOPNOTSUPP, "UNSUPPORTED", "the monitor is in another PID namespace");
}

// Connects, and with FORKU_REPLACE makes the name free.
static int prepare(struct forku *forku, struct connection *connection, pid_t pid, const char *name,
                   unsigned flags) {
  int result = forku_connect(forku, forku->mount, connection);
  if (result < 0 || !(flags & FORKU_REPLACE) || (result = check_namespace(forku, connection)) < 0)
    return result;
  struct draft ref = {0};
  put_ref(&ref, pid, name);
  result = forku_call(forku, connection, CALL_REMOVE, &ref, &(struct span){0});
  return result == -ENOENT ? 0 : result;
}

static int note_captured(struct forku *forku, struct span reply) {
  struct field summary = forku_find_field(reply, REPLY_CAPTURED);
  if (!summary.number)
    return forku_fail(forku, EPROTO, "SYSTEM", "the monitor answered with nothing known");
  forku_copy_text(forku->path, sizeof forku->path, summary.body, SUMMARY_PATH);
  return 0;
}

int forku_check(struct forku *forku) {
  OWNED(forku_disconnect) struct connection connection = {.fd = -1};
  return forku_connect(forku, forku->mount, &connection)
             ?: forku_call(forku, &connection, CALL_STATUS, &(struct draft){0}, &(struct span){0});
}

int forku_snapshot(struct forku *forku, pid_t pid, const char *name, unsigned flags) {
  if (pid == getpid())
    return forku_fail(forku, EINVAL, "BAD_REQUEST", "use forku_snapshot_self for the caller");
  OWNED(forku_disconnect) struct connection connection = {.fd = -1};
  int result = check_request(forku, name, flags, FORKU_REPLACE | FORKU_TRACK | FATES);
  if (result < 0 || (result = prepare(forku, &connection, pid, name, flags)) < 0 ||
      (result = check_namespace(forku, &connection)) < 0)
    return result;
  struct draft call = {0};
  put_ref(&call, pid, name);
  if (flags & FATES)
    forku_put_number(&call, CAPTURE_FATE, flags & FORKU_KILL ? FATE_KILL : FATE_LEAVE_STOPPED);
  for (size_t i = 0; i < forku->drop_count; i++)
    forku_put_number(&call, CAPTURE_DROP_FDS, (uint32_t)forku->drop_fds[i]);
  forku_put_number(&call, CAPTURE_TRACK, !!(flags & FORKU_TRACK));
  struct span reply;
  return forku_call(forku, &connection, CALL_CAPTURE, &call, &reply) ?: note_captured(forku, reply);
}

// Appends each value of a repeated field to `list`, then NULL, and returns what follows that.
static char **unpack_words(struct span message, unsigned number, char **list, char **text) {
  for (struct field field; forku_next_field(&message, &field);) {
    if (field.number != number)
      continue;
    *list++ = *text;
    *text = mempcpy(*text, field.body.bytes, field.body.size);
    *(*text)++ = '\0';
  }
  *list = NULL;
  return list + 1;
}

// One allocation holds both lists and their text. A word's NUL takes less room than its tag did.
static int unpack_resumed(struct forku *forku, struct span message, struct forku_resumed *resumed) {
  size_t slots = 3; // argv[0] and two NULLs
  struct field field;
  for (struct span rest = message; forku_next_field(&rest, &field);)
    slots++;
  char **argv = malloc(slots * sizeof *argv + message.size);
  if (!argv)
    return forku_fail(forku, ENOMEM, "SYSTEM", "no memory for the copy's arguments");
  char *text = (char *)(argv + slots);
  argv[0] = program_invocation_name;
  char **envp = unpack_words(message, RESUMED_ARGUMENTS, argv + 1, &text);
  unpack_words(message, RESUMED_ENVIRONMENT, envp, &text);
  *resumed = (struct forku_resumed){.argc = envp - argv - 1, .argv = argv, .envp = envp};
  return 0;
}

static int capture_self(struct forku *forku, struct connection *connection, const char *name,
                        struct span *reply) {
  struct draft call = {0};
  forku_put_text(&call, SELF_NAME, name);
  forku_put_number(&call, SELF_FD, connection->fd);
  for (size_t i = 0; i < forku->drop_count; i++)
    forku_put_number(&call, SELF_DROP_FDS, (uint32_t)forku->drop_fds[i]);
  fflush(NULL);
  // Without Yama this fails, and is not needed.
  prctl(PR_SET_PTRACER, (unsigned long)connection->monitor, 0, 0, 0);
  int result = forku_call(forku, connection, CALL_SELF, &call, reply);
  prctl(PR_SET_PTRACER, 0UL, 0, 0, 0);
  return result;
}

int forku_snapshot_self(struct forku *forku, const char *name, unsigned flags,
                        struct forku_resumed *resumed) {
  if (resumed)
    *resumed = (struct forku_resumed){0};
  OWNED(forku_disconnect) struct connection connection = {.fd = -1};
  pid_t pid = getpid();
  struct span reply;
  int result = check_request(forku, name, flags, FORKU_REPLACE);
  if (result < 0 || (result = prepare(forku, &connection, pid, name, flags)) < 0 ||
      (result = forku_call(forku, &connection, CALL_STATUS, &(struct draft){0}, &reply)) < 0)
    return result;
  // A copy is not told where it came from.
  char directory[PATH_MAX - NAME_MAX - sizeof "/2147483647/"];
  struct span status = forku_find_field(reply, REPLY_STATUS).body;
  forku_copy_text(directory, sizeof directory, status, STATUS_DIRECTORY);

  if ((result = capture_self(forku, &connection, name, &reply)) < 0)
    return result;
  struct field answer = forku_find_field(reply, REPLY_RESUMED);
  if (!answer.number)
    return note_captured(forku, reply);
  forku->path[0] = '\0';
  if (connection.monitor)
    snprintf(forku->path, sizeof forku->path, "%s/%d/%s", directory, pid, name);
  return resumed ? unpack_resumed(forku, answer.body, resumed) ?: 1 : 1;
}

void forku_resumed_free(struct forku_resumed *resumed) {
  free(resumed->argv);
  *resumed = (struct forku_resumed){0};
}

// Connects to the monitor of DIR/PID/NAME or PID/NAME, and writes the snapshot's reference.
static int reach(struct forku *forku, const char *snapshot, struct connection *connection,
                 struct draft *ref) {
  char path[PATH_MAX];
  if (!realpath(snapshot, path))
    snprintf(path, sizeof path, "%s", snapshot);
  char *name = strrchr(path, '/');
  if (name)
    *name++ = '\0';
  char *slash = strrchr(path, '/'), *end;
  long pid = strtol(slash ? slash + 1 : path, &end, 10);
  if (!name || *end || pid <= 0 || pid > INT_MAX)
    return forku_fail(forku, ENOENT, "NOT_FOUND", "%s: expected DIR/PID/NAME", snapshot);
  put_ref(ref, pid, name);
  if (slash)
    slash[1] = '\0';
  return forku_connect(forku, slash ? path : forku->mount, connection);
}

int forku_restore(struct forku *forku, const char *snapshot, pid_t foster, unsigned flags) {
  OWNED(forku_disconnect) struct connection connection = {.fd = -1};
  struct draft ref = {0}, options = {0}, call = {0};
  unsigned allowed = MEMORIES | FORKU_FOSTER_FDS | FORKU_AS_CAPTURED | FORKU_OTHER_CREDENTIALS;
  int result = check_request(forku, snapshot, flags, allowed);
  if (result < 0 || (result = reach(forku, snapshot, &connection, &ref)) < 0 ||
      (result = check_namespace(forku, &connection)) < 0)
    return result;
  if (flags & MEMORIES)
    forku_put_number(&options, OPTION_MEMORY,
                     flags & FORKU_MEMORY_COPY ? MEMORY_COPY : MEMORY_SHARE);
  forku_put_number(&options, OPTION_FOSTER_FDS, !!(flags & FORKU_FOSTER_FDS));
  forku_put_number(&options, OPTION_AS_CAPTURED, !!(flags & FORKU_AS_CAPTURED));
  forku_put_number(&options, OPTION_CREDENTIALS, !!(flags & FORKU_OTHER_CREDENTIALS));
  forku_put_message(&call, RESTORE_SNAPSHOT, &ref);
  forku_put_message(&call, RESTORE_OPTIONS, &options);
  forku_put_number(&call, RESTORE_FOSTER, (uint32_t)foster);
  return forku_call(forku, &connection, CALL_RESTORE, &call, &(struct span){0});
}

int forku_remove(struct forku *forku, const char *snapshot) {
  OWNED(forku_disconnect) struct connection connection = {.fd = -1};
  struct draft ref = {0};
  int result = check_request(forku, snapshot, 0, 0);
  if (result < 0 || (result = reach(forku, snapshot, &connection, &ref)) < 0)
    return result;
  return forku_call(forku, &connection, CALL_REMOVE, &ref, &(struct span){0});
}
