// The connection on which a program asked for its own capture. Each copy gets one from the monitor.
import type { DescriptorKind } from './kind.js';

export const channelKind: DescriptorKind<'channel'> = {
  name: 'channel',

  matches: ({ number, stat }, { capture }) =>
    number === capture.options.channel?.fd && stat.isSocket(),

  capture: (_found, { capture }) => ({
    state: { requestId: capture.options.channel?.requestId ?? 0 },
    label: 'connection to the monitor',
  }),

  restore(group, rebuild) {
    for (const file of group) rebuild.deliver(file, rebuild.restoration.gift({ kind: 'channel' }));
  },
};
