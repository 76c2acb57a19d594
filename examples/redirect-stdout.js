// Usage: node redirect-stdout.js PID FILE. Points a running program's stdout at a new log file.
import { openSync } from 'node:fs';
import { withProcess } from '../dist/client/index.js'; // in your own code: 'forku'

const STDOUT = 1;
const [pid, path] = process.argv.slice(2);

// Opened here, so the program needs neither the right to the file nor a view of its directory.
const log = openSync(path, 'a');
withProcess(Number(pid), (scope) => scope.call('dup2', scope.sendFd(log), STDOUT));
