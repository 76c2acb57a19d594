// Writes src/generated/abi.ts from the C headers, so that each number and layout has one source.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';

const PREFIXES =
  `AF ARCH AT AUDIT_ARCH_X86 BPF CAP CLOCK CLONE CLOSE_RANGE EFD EPOLL F FALLOC FD FMODE FP_XSTATE
  FUTEX INOTIFY IP IPPROTO IPV6 ITIMER LOCK MADV MAP MEMBARRIER_GET MFD MLOCK MREMAP MSG NETLINK NLM NLMSG NT O
  PAGEMAP PAGER PAGE_IS PF_KTHREAD PLAN PM PR PROT PT PF_X PF_W PF_R PTRACE RLIMIT S SA SCM SECCOMP SEEK SHUT SI
  SIGEV SIG_BLOCK SIG_SETMASK SO SOCK SOL SS STATX TCP TFD UC UDIAG UDP UFFD UFFDIO`.split(/\s+/);
const PATTERNS = [
  `(${PREFIXES.join('|')})(_\\w+)?`,
  'SYS_\\w+|SIG[A-Z12]+|E[A-Z2]+|ERESTART_\\w+|E?POLL[A-Z]+|TIOC[A-Z]+|TC[GS]ETS|SIOCGSKNS',
  'FIONREAD|R_OK|IN_DONT_FOLLOW|ICANON|WEXITED|WNOHANG|WNOWAIT|__WALL|ET_CORE|EM_X86_64|SHT_DYNSYM|STT_FUNC',
  'AUDIT_ARCH_X86_64|_LINUX_CAPABILITY_VERSION_3',
];
const WANTED = new RegExp(`^(${PATTERNS.join('|')})$`);
// Macros that match, but are not integer constants.
const UNWANTED =
  /^(SIGRTM..|SIGSTKSZ|ELFMAG|SCM_SRCRT|\w+_FAILED|FD_SETSIZE|TIOC.(RS485|ISO7816)|\w+_SIZE2)$/;

const STRUCTS = {
  'struct clone_args': 'flags child_tid stack stack_size tls set_tid set_tid_size',
  'struct cmsghdr': 'cmsg_len cmsg_level cmsg_type',
  'struct elf_prpsinfo': 'pr_sname pr_uid pr_gid pr_pid pr_fname pr_psargs',
  'struct elf_prstatus': 'pr_sighold pr_pid pr_reg pr_fpvalid',
  'struct epoll_event': 'events data',
  'struct file_handle': 'handle_bytes handle_type',
  'struct flock': 'l_type l_whence l_start l_len',
  'struct iovec': 'iov_base iov_len',
  'struct itimerspec': 'it_interval.tv_sec it_interval.tv_nsec it_value.tv_sec it_value.tv_nsec',
  'struct kcmp_epoll_slot': 'efd tfd toff',
  'struct kernel_sigaction': 'handler flags restorer mask',
  'struct kernel_sigevent': 'value signal notify tid',
  'struct msghdr': 'msg_iov msg_iovlen msg_control msg_controllen msg_flags',
  'struct nlmsghdr': 'nlmsg_len nlmsg_type nlmsg_flags',
  'struct page_region': 'start end categories',
  'struct pager_span': 'start end offset layer',
  'struct pager_table': 'region_count stored_count',
  'struct parasite_table': `magic commit confine injected marker stub stub_end stub_call stub_map stub_spawn
    stub_doomed stub_leave stub_saved`,
  'struct plan_filter': 'number first second program then',
  'struct plan_return': 'rax rbx rcx rdx rsi rdi r11 rip cs eflags rsp ss',
  'struct plan_header': `stack_top transient transient_size undo threads_left connect check commit
    pidfile foster_vdso channel channel_peer userfault outcome`,
  'struct plan_outcome': 'message error',
  'struct plan_step': 'op flags load32 load64 number result message args expected',
  'struct pm_scan_arg': `size flags start end walk_end vec vec_len category_inverted category_mask
    category_anyof_mask return_mask`,
  'struct pollfd': 'fd events revents',
  'struct prctl_mm_map': `start_code end_code start_data end_data start_brk brk start_stack arg_start
    arg_end env_start env_end auxv auxv_size exe_fd`,
  'struct __ptrace_peeksiginfo_args': 'off flags nr',
  'struct __ptrace_rseq_configuration': 'rseq_abi_pointer rseq_abi_size signature',
  'struct rlimit': 'rlim_cur rlim_max',
  'struct robust_list_head': 'list futex_offset list_op_pending',
  'struct rseq': 'rseq_cs',
  'struct rseq_cs': 'start_ip post_commit_offset abort_ip',
  'struct seccomp_data': 'nr arch instruction_pointer args',
  'struct sigcontext': `r8 r9 r10 r11 r12 r13 r14 r15 rdi rsi rbp rbx rdx rax rcx rsp rip eflags cs
    __pad0 fpstate`,
  'struct sock_filter': 'code jt jf k',
  'struct sock_fprog': 'len filter',
  'struct sockaddr_in': 'sin_family sin_port sin_addr',
  'struct sockaddr_in6': 'sin6_family sin6_addr',
  'struct sockaddr_un': 'sun_family sun_path',
  'struct stat': 'st_ino st_mode st_size st_mtim.tv_sec st_mtim.tv_nsec',
  'struct tcp_info': 'tcpi_state tcpi_unacked tcpi_sacked',
  'struct termios': 'c_lflag',
  'struct timespec': 'tv_sec tv_nsec',
  'struct ucred': 'pid uid gid',
  'struct uffdio_api': 'api features',
  'struct uffdio_register': 'range.start range.len mode',
  'struct unix_diag_msg': 'udiag_type udiag_state',
  'struct unix_diag_req': 'sdiag_family udiag_states udiag_ino udiag_show udiag_cookie',
  'struct user_regs_struct': `r15 r14 r13 r12 rbp rbx r11 r10 r9 r8 rax rcx rdx rsi rdi orig_rax rip cs
    eflags rsp ss fs_base gs_base ds es fs gs`,
  'struct _fpx_sw_bytes': 'magic1 extended_size xstate_bv xstate_size',
  'struct __user_cap_header_struct': 'version',
  Elf64_Ehdr: `e_type e_machine e_version e_phoff e_shoff e_ehsize e_phentsize e_phnum e_shentsize
    e_shnum`,
  Elf64_Nhdr: 'n_namesz n_descsz n_type',
  Elf64_Phdr: 'p_type p_flags p_offset p_vaddr p_filesz p_memsz p_align',
  Elf64_Shdr: 'sh_type sh_offset sh_size sh_link',
  Elf64_Sym: 'st_name st_info st_value st_size',
  siginfo_t: 'si_signo si_code si_pid',
  stack_t: 'ss_sp ss_flags ss_size',
  ucontext_t: 'uc_flags uc_stack uc_mcontext uc_sigmask',
};

const compiler = process.env.CC ?? 'cc';
const compile = (args, input) =>
  execFileSync(compiler, ['-Inative/include', ...args, '-xc', '-'], { input, encoding: 'utf8' });

const INCLUDE = '#include "abi.h"\n';
const macros = new Map(
  [...compile(['-dM', '-E'], INCLUDE).matchAll(/^#define (\w+) (.+)$/gm)].map((m) => [m[1], m[2]]),
);
const names = [...macros.keys()]
  .filter((name) => WANTED.test(name) && !UNWANTED.test(name))
  .concat(macros.get('ABI_ENUMERATORS').split(' '))
  .sort();

const print = (format, ...values) => `printf(${[JSON.stringify(format), ...values].join(', ')});`;
const constant = (key, name) => print(`  ${key}: %lld,\n`, `(long long)(${name})`);
const table = (name, lines) => [
  print(`export const ${name} = {\n`),
  ...lines,
  print('} as const;\n'),
];
const layout = ([type, fields]) => [
  print(`  ${type.replace(/^struct _*/, '')}: { size: %zu, fields: {\n`, `sizeof(${type})`),
  ...fields
    .split(/\s+/)
    .map((field) =>
      print(
        `    '${field}': { offset: %zu, size: %zu, signed: %s },\n`,
        `offsetof(${type}, ${field})`,
        `sizeof(((${type} *)0)->${field})`,
        `SIGNED(((${type} *)0)->${field})`,
      ),
    ),
  print('  } },\n'),
];
const isCall = (name) => /^SYS_[a-z_]/.test(name);
const program = [
  INCLUDE,
  '#include <stdio.h>',
  '#define SIGNED(x) _Generic(x, short: "true", int: "true", long: "true", default: "false")',
  'int main(void) {',
  print('// Generated by scripts/generate-abi.js.\n'),
  ...table(
    'SYS',
    names.filter(isCall).map((name) => constant(name.slice('SYS_'.length), name)),
  ),
  ...table(
    'C',
    names.filter((name) => !isCall(name)).map((name) => constant(name, name)),
  ),
  ...table('STRUCT', Object.entries(STRUCTS).flatMap(layout)),
  '}',
];

mkdirSync('out/native', { recursive: true });
mkdirSync('src/generated', { recursive: true });
compile(['-o', 'out/native/print-abi'], program.join('\n'));
writeFileSync('src/generated/abi.ts', execFileSync('out/native/print-abi'));
