// The headers from which scripts/generate-abi.js takes TypeScript's constants and struct layouts.
#pragma once

#define _GNU_SOURCE
#include <asm/ioctls.h>
#include <asm/prctl.h>
#include <asm/termbits.h>
#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/procfs.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/un.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include <linux/audit.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/kcmp.h>
#include <linux/membarrier.h>
#include <linux/netlink.h>
#include <linux/ptrace.h>
#include <linux/rseq.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <linux/sock_diag.h>
#include <linux/sockios.h>
#include <linux/unix_diag.h>
#include <linux/userfaultfd.h>

#include "compat.h"
#include "pager.h"
#include "plan.h"

// Their kernel headers clash with the C library's, or are not installed.
#define INOTIFY_IOC_SETNEXTWD _IOW('I', 0, __s32)
#define TFD_IOC_SET_TICKS _IOW('T', 0, __u64)
#define UC_FP_XSTATE 0x1
#define UC_SIGCONTEXT_SS 0x2
#define UC_STRICT_RESTORE_SS 0x4
#define FMODE_EXEC 0x20
#define PF_KTHREAD 0x00200000
#define MEMBARRIER_GET_REGISTRATIONS (1 << 9)

// Enumerators become constants by standing here.
#define ABI_ENUMERATORS                                                                            \
  KCMP_FILE KCMP_FILES KCMP_VM KCMP_EPOLL_TFD UNIX_DIAG_PEER UNIX_DIAG_RQLEN UNIX_DIAG_SHUTDOWN    \
      TCP_CLOSE TCP_ESTABLISHED TCP_LISTEN RSEQ_FLAG_UNREGISTER P_ALL P_PID
