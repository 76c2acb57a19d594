// An image has no monitor, so a short-lived Node process checks it and builds the plan.
#include "launcher.h"

#include <linux/fcntl.h>
#include <linux/stat.h>
#include <linux/wait.h>
#include <sys/socket.h>

// As src/execu/image-server.ts expects them.
#define SERVER_CHANNEL 3
#define SERVER_IMAGE 4
#define SERVER_SCRIPT "/dist/execu/image-server.js"
#define NOTHING "/dev/null"

bool is_regular_file(const char *path) {
  struct statx file = {0};
  return SYS(statx, AT_FDCWD, path, 0, STATX_TYPE, &file) == 0 && S_ISREG(file.stx_mode);
}

// We are PACKAGE/bin/execu.
static void find_script(char script[static PATH_MAX]) {
  char package[PATH_MAX] = "";
  long length = SYS(readlink, "/proc/self/exe", package, sizeof package - 1);
  if (length < 0)
    FAIL((int)-length, "an image needs /proc to be mounted");
  cut_last(package);
  cut_last(package);
  JOIN_PATH(script, package, SERVER_SCRIPT);
  if (!is_regular_file(script))
    FAIL(0, "an image needs the rest of the forku package, but there is no ", script);
}

// The caller's options for Node are meant for the caller's own programs.
static void drop_node_options(void) {
  for (char **entry = environ; *entry; entry++)
    if (after_prefix(*entry, "NODE_"))
      *entry = "NODE_OPTIONS=";
}

static _Noreturn void run_server(const char *script, int channel, int image) {
  channel = (int)SYS(fcntl, channel, F_DUPFD_CLOEXEC, SERVER_IMAGE + 1);
  image = (int)SYS(fcntl, image, F_DUPFD_CLOEXEC, SERVER_IMAGE + 1);
  SYS(dup2, channel, SERVER_CHANNEL);
  SYS(dup2, image, SERVER_IMAGE);
  // Node puts back the modes of its stdio when it exits, and needs some to start.
  long nothing = SYS(open, NOTHING, O_RDWR | O_CLOEXEC);
  SYS(dup2, nothing < 0 ? SERVER_IMAGE : nothing, 0);
  SYS(dup2, 0, 1);
  drop_node_options();
  char *argv[] = {(char *)(environment("FORKU_NODE") ?: "node"), (char *)script, NULL};
  FAIL((int)-execute(argv), "an image needs Node, on the PATH or in FORKU_NODE");
}

struct location serve_image(const char *path) {
  char script[PATH_MAX];
  find_script(script);
  int image = (int)SYS(open, path, O_RDONLY | O_CLOEXEC), ends[2] = {-1, -1};
  long result =
      image < 0 ? image : SYS(socketpair, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends);
  long server = result < 0 ? result : SYS(fork);
  if (server < 0)
    FAIL((int)-server, "cannot restore ", path);
  if (server == 0)
    run_server(script, ends[1], image);
  SYS(close, image);
  SYS(close, ends[1]);
  return (struct location){.channel = above_stdio(ends[0]), .name = "", .server = server};
}

void await_server(const struct location *location) {
  int status = 0;
  while (location->server && SYS(wait4, location->server, &status, __WALL, 0) == -EINTR) {
  }
  if (status >> 8 == EXIT_EXECU_FAILED) // it has said why
    exit_with(EXIT_EXECU_FAILED);
}
