import type { Section } from '../bench.js';
import { capture } from './capture.js';
import { images } from './images.js';
import { incremental } from './incremental.js';
import { memory } from './memory.js';
import { pause } from './pause.js';
import { restore } from './restore.js';
import { scaling } from './scaling.js';
import { server } from './server.js';
import { size } from './size.js';
import { steady } from './steady.js';

export const SECTIONS: Section[] = [
  restore,
  size,
  pause,
  capture,
  memory,
  steady,
  incremental,
  images,
  server,
  scaling,
];
