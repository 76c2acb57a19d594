// Kernel features that have a fallback. FORKU_DISABLE=name,name switches them off, so that the
// fallbacks can be tried on a kernel that does not need them.
export const FEATURES = [
  'pagemap-scan',
  'userfaultfd',
  'write-tracking',
  'map-files',
  'timer-ids',
  'fork',
  'fuse',
] as const;

const disabled = new Set(process.env.FORKU_DISABLE?.split(','));

export function isEnabled(feature: (typeof FEATURES)[number]): boolean {
  return !disabled.has(feature);
}
