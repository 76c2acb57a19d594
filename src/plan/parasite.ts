// The parasite's code, and where things are in it.
import { readFileSync } from 'node:fs';
import { STRUCT } from '../generated/abi.js';
import { INSTALLATION } from '../installation.js';
import { unpack } from '../linux/struct.js';

export const PARASITE_CODE = readFileSync(INSTALLATION.parasite);
export const PARASITE = unpack(STRUCT.parasite_table, PARASITE_CODE);
