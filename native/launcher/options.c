// execu's command line.
#include "launcher.h"

#define USAGE_ERROR(...) FAIL(0, __VA_ARGS__, "; see execu --help")

static const char help[] =
    "Usage: execu [OPTION...] SNAPSHOT [ARG...]\n"
    "\n"
    "Become a running copy of SNAPSHOT, as exec would: same PID, terminal, job control\n"
    "and exit status. SNAPSHOT is a path in a monitor's tree, or an exported image.\n"
    "Everything after it belongs to the program.\n"
    "\n"
    "Options:\n"
    "  --foster PID         restore into that running process instead, and return\n"
    "  --memory share|copy  share pages with the snapshot (default wherever possible),\n"
    "                       or copy them up front\n"
    "  --inherit-fd N       the foster's descriptor N replaces the snapshot's\n"
    "  --foster-fds         keep the foster's descriptor table and rebuild nothing\n"
    "  --as-captured        carry on as the original: its directory, umask, limits,\n"
    "                       scheduling, stdio files and wipe-on-fork memory\n"
    "  --same-pid           keep the original process and thread ids, in a new PID\n"
    "                       namespace; execu stays to relay signals and status\n"
    "  --pidfile FILE       write the copy's PID once it runs\n"
    "  --other-credentials  allow a foster of another user, or with more privilege\n"
    "                       than the original had\n"
    "  -h, --help           show this help\n"
    "  -V, --version        show the version\n"
    "\n"
    "execu's own failures exit with 125.\n"
    "\n"
    "Example:\n"
    "  forku snapshot 3145 warm && execu sn/3145/warm\n";

static _Noreturn void print_and_exit(const char *text) {
  exit_with(SYS(write, 1, text, text_length(text)) < 0 ? EXIT_EXECU_FAILED : 0);
}

// The value of `--name VALUE` or `--name=VALUE`, or NULL if **argv is another option.
static const char *value_of(const char *name, char ***argv) {
  const char *rest = after_prefix(**argv, name);
  if (!rest || (*rest && *rest != '='))
    return NULL;
  const char *value = *rest ? rest + 1 : *++*argv;
  if (!value || !*value)
    USAGE_ERROR(name, " needs a value");
  return value;
}

static long number_of(const char *name, const char *value, long least) {
  long number = parse_number(value);
  if (number < least)
    USAGE_ERROR(name, least ? " takes a process id, not '" : " takes a number, not '", value, "'");
  return number;
}

static enum memory memory_of(const char *value) {
  if (same_text(value, "share"))
    return MEMORY_SHARE;
  if (!same_text(value, "copy"))
    USAGE_ERROR("--memory takes share or copy, not '", value, "'");
  return MEMORY_COPY;
}

static void parse_option(struct options *options, char ***argv) {
  const char *word = **argv, *value;
  if (same_text(word, "--help") || same_text(word, "-h"))
    print_and_exit(help);
  else if (same_text(word, "--version") || same_text(word, "-V"))
    print_and_exit(FORKU_VERSION "\n");
  else if (same_text(word, "--foster-fds"))
    options->foster_fds = true;
  else if (same_text(word, "--as-captured"))
    options->as_captured = true;
  else if (same_text(word, "--same-pid"))
    options->same_pid = true;
  else if (same_text(word, "--other-credentials"))
    options->other_credentials = true;
  else if ((value = value_of("--job-of", argv))) // this and --command are private to `forku run`
    options->job_of = number_of("--job-of", value, 1);
  else if (same_text(word, "--command"))
    options->command = *argv;
  else if ((value = value_of("--foster", argv)))
    options->foster = number_of("--foster", value, 1);
  else if ((value = value_of("--memory", argv)))
    options->memory = memory_of(value);
  else if ((value = value_of("--pidfile", argv)))
    options->pidfile = value;
  else if ((value = value_of("--inherit-fd", argv))) {
    if (options->inherited_count == MAX_INHERITED)
      USAGE_ERROR("too many --inherit-fd options");
    options->inherited[options->inherited_count++] = number_of("--inherit-fd", value, 0);
  } else
    USAGE_ERROR("unknown option '", word, "'");
}

void parse_options(struct options *options, char **argv) {
  for (argv++; *argv && **argv == '-'; argv++) {
    if (same_text(*argv, "--")) {
      argv++;
      break;
    }
    parse_option(options, &argv);
  }
  if (!*argv)
    USAGE_ERROR("missing SNAPSHOT");
  options->snapshot = *argv;
  if (options->command)
    options->command = argv;
  while (*++argv)
    options->argument_count++;
}
